/* The policies of Bisio and others: one code for the whole frame, and the source gets what is left.
 */
#pragma once

#include "common/uep/allocator.h"

#define ALJC_PACKETS 35
#define ALJC_MIN_PROTECTION 30 /* video packets of the 35, from their Table II */
#define ALJC_MAX_PROTECTION 4

/* The video packets in a codeword of 35 that minimise their equation 6: the share of them that
 * stays lost, plus one over their number. */
unsigned aljc_video_packets(const struct uep_channel *channel);

/* Returns 0 or -ENOSPC. */
int aljc_plan(const struct uep_problem *problem, unsigned video_packets, struct plan *plan);
