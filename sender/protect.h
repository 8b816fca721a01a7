/* From a plan and its payloads to sealed, coded slices. Knows nothing of the codec. */
#pragma once

#include "common/j2k/codestream.h"
#include "common/wire/seal.h"
#include "sender/order.h"

/* Allocates a frame and points `payload` at the room in each piece, for the caller to fill. Pieces
 * that would make a slice outgrow a packet are left out of the frame's plan. Returns 0, -ENOSPC or
 * -ENOMEM. */
int protect_begin(const struct frame_order *order, const struct plan *plan,
                  struct protected_frame **frame, struct j2k_piece payload[PLAN_MAX_PIECES]);

/* Seals the pieces, adds parity and deals the rows. Returns 0 or -EIO. */
int protect_finish(struct protected_frame *frame, struct sealer *sealer, struct rs_codec *rs);
