/* The families of Reed-Solomon codes that an allocator chooses from. */
#pragma once

#include <stdint.h>

enum uep_codes { UEP_CODES_LONG, UEP_CODES_PAPER, UEP_CODES_JPWL };

/* The lengths n of a family of codes RS(n, 32), rising. The long codes have none. */
struct short_codes {
    unsigned count;
    uint8_t n[24];
};

const struct short_codes *uep_short_codes(enum uep_codes codes);
