#include "common/uep/curve.h"

struct curve_point curve_at(const struct curve *curve, double bytes)
{
    const struct curve_point *low = curve->point;
    for (unsigned count = curve->count, half; (half = count / 2); count -= half)
        if (low[half].bytes <= bytes)
            low += half;
    if (low == curve->point + curve->count - 1 || bytes <= 0)
        return *low;

    float share = (float)(bytes - low->bytes) / (float)(low[1].bytes - low->bytes);
    return (struct curve_point){
        .bytes = (uint32_t)bytes,
        .cut_bytes = low->cut_bytes,
        .mse = low->mse + share * (low[1].mse - low->mse),
        .luma_mse = low->luma_mse + share * (low[1].luma_mse - low->luma_mse),
    };
}
