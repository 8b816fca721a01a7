/* Reed-Solomon codes over GF(256) that work along rows: a run of n rows, each `width` bytes, holds
 * `width` codewords side by side. Rows 0 to k-1 are the data.
 *
 * RS(n, k) is the first n symbols of the cyclic RS(255, k) codeword. A parity row therefore depends
 * on k and its index but not on n, and a sender can add rows to a run that it has already sent. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define RS_MAX_ROWS 255

enum rs_tier {
    RS_TIER_AUTO,
    RS_TIER_C,
    RS_TIER_SSSE3,
    RS_TIER_AVX2,
    RS_TIER_GFNI,
    RS_TIER_NEON,
    RS_TIER_COUNT
};

/* Indexed by the enum, and ended by NULL. */
extern const char *const rs_tier_names[];

/* Kernels and scratch memory. One thread at a time. */
struct rs_codec;

/* Returns 0, -ENOTSUP if this processor lacks the tier, or -ENOMEM. */
int rs_codec_new(struct rs_codec **codec, enum rs_tier tier);
void rs_codec_free(struct rs_codec *codec);

/* Computes rows `first` to `first + count - 1` (k <= first, first + count <= 255) into `parity`,
 * from the k rows that lie end to end in `data`. Touches no byte outside a row. */
void rs_encode(struct rs_codec *codec, unsigned k, size_t width, const uint8_t *data,
               unsigned first, unsigned count, uint8_t *const parity[]);

/* Rebuilds the k data rows, end to end in `data`, from any k of `rows`, which are trusted. A
 * missing row is NULL. `data` overlaps no row. Returns 0, or -EBADMSG if fewer than k are present.
 */
int rs_recover(struct rs_codec *codec, unsigned n, unsigned k, size_t width,
               const uint8_t *const rows[], uint8_t *data);

struct rs_tally {
    size_t symbols;      /* received symbols in the codewords examined */
    size_t errors;       /* symbols corrected, in data and parity rows alike */
    size_t failed_words; /* codewords found to be beyond the code's capacity */
};

/* As rs_recover, but any symbol may be wrong: a codeword is repaired if 2 x errors + missing rows
 * <= n - k. Returns 0, or -EBADMSG; it may stop at the first codeword that fails. Overwrites
 * `tally`, which may be NULL. */
int rs_correct(struct rs_codec *codec, unsigned n, unsigned k, size_t width,
               const uint8_t *const rows[], uint8_t *data, struct rs_tally *tally);
