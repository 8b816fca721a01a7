/* The daemons' own cores and coders, joined by emulated links in seeded virtual time. */
#pragma once

#include "receiver/core/core.h"
#include "sender/coding/coder.h"
#include "sender/core/core.h"
#include "tools/emulator/emulator.h"

#define WORLD_MAX 4 /* senders, and receivers */
#define WORLD_PATHS WIRE_MAX_PATHS
#define WORLD_PENDING 64

struct world_hooks {
    void *context;
    /* Gives what the input has at this number, if anything. Returns false at its end. */
    bool (*capture)(void *context, uint64_t number, struct raw_frame *raw);
    /* Borrows the frame. */
    void (*frame)(void *context, unsigned receiver, const struct received_frame *frame);
    /* Optional: each frame as it is coded, and each packet as it is sent. */
    void (*coded)(void *context, const struct protected_frame *frame);
    void (*packet)(void *context, enum direction direction, const uint8_t *bytes, size_t size);
};

struct world_sender {
    struct sender *core; /* NULL while it is not running */
    struct coder *coder;
    struct video_format format;
    unsigned receivers; /* a mask of those that it sends to */
    double skew;        /* how much faster its clock runs; set it before the start */
    int64_t origin_ns;  /* of its first frame, on its own clock */
    uint64_t first_number, number;
    bool ended;
    int64_t paused_until_ns; /* its process is stopped; arriving packets keep their kernel times */
    struct picture *previous;
    struct protected_frame *pending[WORLD_PENDING];
    unsigned pendings;
};

struct world_receiver {
    struct receiver *core; /* NULL while it is not running */
    bool require_proof;    /* set these three before the start */
    uint32_t reports_per_name;
    struct side *side;
    bool ignores_ecn; /* it reports no counts of ECN codepoints, as on raw Wi-Fi */
    unsigned path;
    int64_t paused_until_ns;
    unsigned peer[RECEIVER_PEERS]; /* the flow that each came in */
    struct world_kept {
        struct kept_picture kept;
        int64_t ready_ns;
    } kept[PREDICTION_MAX_SLOTS];
    struct picture *picture; /* while the hook has a frame that is predicted or kept: its picture */
};

struct world {
    struct world_hooks hooks;
    /* Optional: after packets have arrived, and before any are sent. Returns when it is next
     * needed. */
    int64_t (*step)(struct world *world);
    int64_t now_ns;
    int64_t encode_ns, decode_ns; /* the virtual time that each takes */
    bool holds_pictures;          /* receivers offer to, so frames may be predicted */
    bool enlarges;                /* receivers offer to, so pictures may be scaled down */
    uint64_t starts, seed;
    uint8_t key[WIRE_KEY_BYTES];
    struct error error; /* why something did not start */
    struct world_sender sender[WORLD_MAX];
    struct world_receiver receiver[WORLD_MAX];
    struct emulator *path[WORLD_PATHS][2];

    /* Each path of a bonded sender has the link that `link_of` gives, and not its receiver's own. A
     * receiver hears what is sent on its link through so many more cards, which are the links after
     * it. */
    bool bonded;
    unsigned link_of[WORLD_PATHS], spare_cards;
};

void world_init(struct world *world, const struct world_hooks *hooks, uint64_t seed);
void world_clear(struct world *world);

/* Each returns 0 or a negative errno. Starting what already runs kills and restarts it. A sender's
 * keys, wall clock and codec header are filled in, and so is all that its coder's configuration
 * shares with it. The coder may name a table of its own for the codec. */
int world_add_path(struct world *world, unsigned path, const struct schedule *schedule);
int world_start_sender(struct world *world, unsigned index, const struct sender_config *config,
                       const struct coder_config *coder, unsigned receivers);
int world_start_receiver(struct world *world, unsigned index, unsigned path);
void world_kill_sender(struct world *world, unsigned index);

void world_run(struct world *world, int64_t until_ns);
