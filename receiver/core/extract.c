/* Builds a decoder's input from a frame's opened pieces. A predictive codec's frame is one
 * access unit in the first piece. A progressive codec's frame is rebuilt from as many pieces as
 * were opened. */
#include "receiver/core/extract.h"

#include <stdlib.h>
#include <string.h>

/* Copies out the access unit, unless too many of its references are missing. */
static void extract_unit(struct jitter_buffer *buffer, const struct payload *payload,
                         struct received_frame *out)
{
    struct access_unit unit;
    struct references before = buffer->references;
    if (unit_read(&(struct reader){payload->bytes, payload->size, false}, &unit) < 0 ||
        !references_take(&buffer->references, &unit, buffer->session->header.answers_keys) ||
        !(out->coded.bytes = malloc(unit.size)))
        return;
    memcpy(out->coded.bytes, unit.bytes, out->coded.size = unit.size);
    struct frame_syntax syntax = buffer->syntax_of(buffer->session->header.codec);
    /* Let the codec adapt a key frame that follows a gap, so that decoding can restart there. */
    if (unit.key && (!before.whole || unit.chain != before.next) && syntax.splice)
        syntax.splice(out->coded.bytes, unit.size);
    buffer->wants_key &= !unit.key;
    out->coded.key = unit.key;
    out->coded.starts_sweep = unit.starts_sweep;
    out->coded.shift = unit.shift;
    out->coded.hidden = unit.hidden;
    out->coded.shrink = buffer->shrink = unit.shrink;
}

/* Rebuilds a progressive frame, and attaches the reference picture that it is predicted from. */
static void extract_layers(struct jitter_buffer *buffer, const struct assembly *assembly,
                           struct received_frame *out)
{
    const struct stream_header *header = &buffer->session->header;
    struct frame_syntax syntax = buffer->syntax_of(header->codec);
    struct coded_frame frame = out->coded;
    struct payload pieces[PLAN_MAX_PIECES];
    memcpy(pieces, assembly->payload, sizeof pieces);
    if (!syntax.rebuild || prediction_head_read(&frame.prediction, pieces, &header->format) < 0)
        return;

    frame.key = !frame.prediction.age;
    /* Only a complete frame can serve as a reference, since it must match the sender's copy. */
    frame.prediction.kept &= assembly->opened == assembly->plan.count;
    if (!held_pictures_admit(&buffer->held, out->number, &frame))
        buffer->counts.references_refused++;
    else if (syntax.rebuild(&header->codec_header, pieces, assembly->opened, &frame.bytes,
                            &frame.size) == 0)
        buffer->counts.predicted += coded_frame_copy(&out->coded, &frame) && !frame.key;
    coded_frame_clear(&frame);
}

void frame_extract(struct jitter_buffer *buffer, const struct assembly *assembly,
                   struct received_frame *out)
{
    if (buffer->session->header.codec->predictive)
        extract_unit(buffer, &assembly->payload[0], out);
    else if (buffer->session->header.codec->progressive)
        extract_layers(buffer, assembly, out);
    buffer->plan = assembly->plan;
    buffer->opened = assembly->opened;
    buffer->counts.pieces += assembly->opened;
    buffer->counts.pieces_planned += assembly->plan.count;
}
