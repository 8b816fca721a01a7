#include "common/codec/h26x/h264.h"

#include "common/codec/h26x/decoder.h"
#include "common/codec/h26x/encoder.h"
#include "common/codec/h26x/nal.h"
#include "common/codec/h26x/reader.h"
#include "common/codec/h26x/rtp.h"

#include <libavcodec/codec_id.h>

const struct codec codec_h264 = {
    .id = 2,
    .name = "h264",
    .title = "H.264",
    .av_id = AV_CODEC_ID_H264,
    .predictive = true,
    .bit_worth = 8,
    .check_encoder = h264_encoder_check,
    .unit_encoder_new = h264_encoder_new,
    .unit_reader_open = h264_reader_open,
    .decoder_new = h264_decoder_new,
    .packetise = h264_packetise,
    .describe = h264_describe,
    .setup_bytes = nal_head_bytes,
    .file_endings = {"h264", "264"},
};
