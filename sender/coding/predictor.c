#include "sender/coding/predictor.h"

#include "common/predict/compensate.h"
#include "sender/coding/motion.h"

#include "common/base/util.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#define SMALL_REGIONS_PIXELS (960 * 540)
#define REGIONS_SHARE 0.3 /* the most of a frame's bytes */
#define MAX_THRIFT 64
#define FIRST_MSE 10

struct slot {
    struct picture *picture; /* NULL if it is free */
    uint64_t number;
    uint32_t digest;
};

struct predictor {
    struct layer_encoder *encoder;
    unsigned slots;
    struct slot slot[PREDICTION_MAX_SLOTS];
    const struct slot *reference;
    struct held_picture named; /* by the receiver, last */
    uint64_t lag;              /* numbers from a frame until the receiver names it, lately */
    uint64_t kept_number, refusals;

    struct regions *regions, *earlier;
    unsigned earlier_age;
    double luma_mse;
    uint8_t regions_bytes[PREDICTION_MAX_REGIONS_BYTES];

    /* Of the frame coded last: its prediction, if it has one, and where its picture is to go. */
    uint64_t number;
    struct picture *prediction;
    struct slot *unsettled;
    struct video_format format;
};

struct predictor *predictor_new(struct layer_encoder *encoder, const struct video_format *format)
{
    struct predictor *made = calloc(1, sizeof *made);
    if (!made)
        return NULL;
    unsigned side = REGION_MAX_SIDE >> (format->width * format->height <= SMALL_REGIONS_PIXELS);
    made->encoder = encoder;
    made->format = *format;
    made->slots = prediction_slots(format);
    made->lag = made->slots / 2;
    made->luma_mse = FIRST_MSE;
    if ((made->regions = regions_new(format, side)) && (made->earlier = regions_new(format, side)))
        return made;
    predictor_free(made);
    return NULL;
}

static void vacate(struct slot *slot)
{
    picture_unref(slot->picture);
    slot->picture = NULL;
}

void predictor_free(struct predictor *predictor)
{
    if (!predictor)
        return;
    for (unsigned i = 0; i < predictor->slots; i++)
        vacate(&predictor->slot[i]);
    picture_unref(predictor->prediction);
    free(predictor->regions);
    free(predictor->earlier);
    free(predictor);
}

static const struct slot *find(const struct predictor *predictor, uint64_t number)
{
    for (const struct slot *slot = predictor->slot; slot < predictor->slot + predictor->slots;
         slot++)
        if (slot->picture && slot->number == number)
            return slot;
    return NULL;
}

/* The reference is what the receiver last named, if we hold the same. One that we have let go
 * leaves the reference as it was. Pictures before it will never be named. */
static void follow_receiver(struct predictor *predictor, const struct frame_order *order)
{
    const struct held_picture *held = &order->held, *named = &predictor->named;
    bool news = held->exists && held->number < order->number &&
                (!named->exists || named->number != held->number || named->digest != held->digest);
    const struct slot *slot = news ? find(predictor, held->number) : NULL;
    /* An outage delays one name by its whole length, so the lag moves by degrees. */
    if (news)
        predictor->lag = CLAMP(order->number - held->number,
                               predictor->lag - DIV_CEIL(predictor->lag, 8), 2 * predictor->lag);
    if (slot) {
        predictor->refusals += slot->digest != held->digest;
        predictor->reference = slot->digest == held->digest ? slot : NULL;
    }
    if (!held->exists ||
        (predictor->reference && order->number - predictor->reference->number > PREDICTION_MAX_AGE))
        predictor->reference = NULL;
    predictor->named = *held;

    for (struct slot *old = predictor->slot; old < predictor->slot + predictor->slots; old++)
        if (old != predictor->reference &&
            (!order->may_predict || (slot && old->number <= held->number)))
            vacate(old);
}

/* A free slot, or that of a frame that would have been named by now. Where the lag is longer than
 * the slots last, frames take them at even gaps. */
static bool choose_slot(const struct predictor *predictor, uint64_t number, unsigned *chosen)
{
    if ((number - predictor->kept_number) * (predictor->slots - 1) < predictor->lag)
        return false;
    uint64_t oldest = 2 * predictor->lag;
    for (unsigned i = 0; i < predictor->slots; i++) {
        const struct slot *slot = &predictor->slot[i];
        uint64_t age = slot->picture ? number - slot->number : UINT64_MAX;
        if (slot != predictor->reference && age > oldest) {
            oldest = age;
            *chosen = i;
        }
    }
    return oldest > 2 * predictor->lag;
}

/* Leaves the head's age at 0 if not even the cheapest regions fit. */
static void predict(struct predictor *predictor, const struct picture *picture, size_t max_bytes,
                    struct prediction *head)
{
    unsigned age = (unsigned)(predictor->number - predictor->reference->number);
    size_t room = MIN((size_t)(REGIONS_SHARE * (double)max_bytes), sizeof predictor->regions_bytes);
    struct regions *earlier = predictor->regions;
    predictor->regions = predictor->earlier;
    predictor->earlier = earlier;
    struct motion_search search = {picture,
                                   predictor->reference->picture,
                                   earlier,
                                   (double)age / MAX(predictor->earlier_age, 1),
                                   sqrt(predictor->luma_mse),
                                   1,
                                   predictor->encoder->error_per_bit};
    predictor->earlier_age = age;

    for (unsigned thrift = 1; !head->regions_size && thrift <= MAX_THRIFT; thrift *= 4) {
        search.thrift = thrift;
        motion_find(&search, predictor->regions);
        head->regions_size = regions_write(predictor->regions, predictor->regions_bytes, room);
    }
    head->regions = predictor->regions_bytes;
    head->age = head->regions_size ? age : 0;
    compensate(search.reference, predictor->regions, predictor->prediction);
}

int predictor_code(struct predictor *predictor, const struct frame_order *order,
                   const struct picture *picture, size_t max_bytes, struct curve *curve,
                   struct prediction *head)
{
    struct layer_encoder *encoder = predictor->encoder;
    predictor_settle(predictor);
    follow_receiver(predictor, order);
    predictor->number = order->number;
    *head = (struct prediction){0};
    head->kept = order->may_predict && choose_slot(predictor, order->number, &head->slot);
    bool refers = order->may_predict && predictor->reference;
    if ((head->kept || refers) && !predictor->prediction &&
        !(predictor->prediction = picture_new(&predictor->format)))
        return -ENOMEM;

    if (refers)
        predict(predictor, picture, max_bytes, head);
    encoder->prediction = head->age ? predictor->prediction : NULL;
    encoder->prediction_bytes = prediction_head_bytes(head);
    int status = encoder->code(encoder, picture, max_bytes, curve);
    head->age = encoder->prediction ? head->age : 0;
    return status;
}

void predictor_sent(struct predictor *predictor, const struct prediction *head)
{
    predictor->luma_mse = head->luma_mse;
    if (!head->kept)
        return;
    predictor->unsettled = &predictor->slot[head->slot];
    predictor->kept_number = predictor->number;
}

void predictor_settle(struct predictor *predictor)
{
    struct picture *picture = predictor->prediction;
    if (!predictor->unsettled)
        return;
    if (!predictor->encoder->prediction)
        picture_fill_grey(picture);
    predictor->encoder->reconstruct(predictor->encoder, picture);
    predictor->prediction = predictor->unsettled->picture;
    *predictor->unsettled = (struct slot){picture, predictor->number, prediction_digest(picture)};
    predictor->unsettled = NULL;
}

uint64_t predictor_refusals(const struct predictor *predictor)
{
    return predictor->refusals;
}

const struct picture *predictor_picture(const struct predictor *predictor, uint64_t number)
{
    const struct slot *slot = find(predictor, number);
    return slot ? slot->picture : NULL;
}
