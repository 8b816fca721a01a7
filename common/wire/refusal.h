/* Why a packet was refused. */
#pragma once

enum refusal {
    REFUSED_MALFORMED,
    REFUSED_FORGED,     /* of a known session, but its tag is wrong: damaged or forged */
    REFUSED_REPLAYED,   /* or merely duplicated */
    REFUSED_OTHER_KEY,  /* a well-formed stream header that our key does not open */
    REFUSED_NO_SESSION, /* its session's stream header has not been opened */
    REFUSED_VERSION,
    REFUSAL_COUNT,
};

/* As statistics spell it. */
static inline const char *refusal_name(enum refusal refusal)
{
    static const char *const names[REFUSAL_COUNT] = {"malformed", "forged",     "replayed",
                                                     "other_key", "no_session", "version"};
    return names[refusal];
}
