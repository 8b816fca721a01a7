/* What comes off the air or to a sender's door: radiotap and 802.11 headers, and calls. */
#include "common/net/wifi_frame.h"
#include "common/wire/call.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct wifi_frame frame;
    if (wire_init() < 0 ||
        call_read(&(struct call){0}, (uint8_t[WIRE_KEY_BYTES]){1}, data, size) == 0)
        abort();
    if (wifi_frame_read(&frame, data, size) == 0 &&
        (frame.address < data || frame.address + WIFI_ADDRESS_BYTES > frame.bytes || !frame.size ||
         frame.size > size - (size_t)(frame.bytes - data)))
        abort();
    return 0;
}
