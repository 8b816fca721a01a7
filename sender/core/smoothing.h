/* Spends a long, fixed latency on the picture. A frame then has time to spare: it may wait in the
 * backlog and still be repaired before its deadline. So the encoder need not follow every change of
 * the link. It keeps to the link's mean through a dip, for as long as the backlog can take that. */
#pragma once

/* Zero it to start. */
struct smoothing {
    double mean_bps;    /* of the link's capacity */
    double leaving_bps; /* a short mean of the rate at which frames, not repairs, may be sent */
    double rate_bps;    /* the latest result, or 0 while there is no time to spare */
};

struct smoothing_input {
    double spare_ns;     /* how long the frame may wait and still be repaired; 0 or more */
    double wait_ns;      /* how long it will wait, at the present capacity */
    double interval_ns;  /* since the previous frame */
    double drain_ns;     /* the wait that halves the rate if there is no time to spare */
    double capacity_bps; /* what the link is estimated to carry */
    double sending_bps;  /* what may be sent at present, which is less while a queue drains */
    double repair_share; /* the part of that which repairs take; under 1 */
};

/* Takes each frame in turn, and returns the rate to code it for. As the spare time shrinks to
 * nothing, that tends to sending_bps / (1 + wait_ns / drain_ns). */
double smoothing_next_bps(struct smoothing *smoothing, const struct smoothing_input *input);
