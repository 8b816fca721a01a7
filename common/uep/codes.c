#include "common/uep/codes.h"

const struct short_codes *uep_short_codes(enum uep_codes codes)
{
    static const struct short_codes families[] = {
        [UEP_CODES_PAPER] = {24, {34, 36, 38, 40, 42, 44, 46, 48, 50, 52, 54, 56,
                                  58, 60, 62, 64, 66, 68, 70, 72, 74, 76, 78, 80}},
        [UEP_CODES_JPWL] = {16, {37, 38, 40, 43, 45, 48, 51, 53, 56, 64, 75, 80, 85, 96, 112, 128}},
    };
    return &families[codes];
}
