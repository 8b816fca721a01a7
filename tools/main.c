#include "common/base/text.h"
#include "common/base/util.h"
#include "common/daemon/daemon.h"
#include "common/media/ffmpeg_log.h"
#include "tools/commands/commands.h"

#include <errno.h>

static const struct command {
    const char *name, *help;
    int (*run)(int argc, char **argv, struct error *error);
} commands[] = {
    {"keygen", "print a new key", command_keygen},
    {"status", "tell how the daemons on this host are doing", command_status},
    {"report", "turn statistics into a page of plots", command_report},
    {"netem-trial", "apply a scenario with tc netem", command_script},
    {"link", "relay UDP through an emulated bad link", command_link},
    {"sim", "plan a link: send a video in virtual time, and score it", command_sim},
    {"compare", "score a received video against its source", command_compare},
    {"jpwl", "protect a picture as a JPWL file, or repair one", command_jpwl},
    {"demo", "send a video over a worsening link, and compare the results", command_script},
};

static int dispatch(int argc, char **argv, struct error *error)
{
    if (argc < 2)
        return error_set(error, -EINVAL, "no command; uepcast --help lists them");
    if (!strcmp(argv[1], "--version")) {
        printf("uepcast %s\n", UEPCAST_VERSION);
        return 0;
    }
    if (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h") || !strcmp(argv[1], "help")) {
        printf("Usage: uepcast COMMAND [OPTION...]\n\nCommands, each with its own --help:\n");
        for (size_t i = 0; i < COUNT_OF(commands); i++)
            printf("  %-13s%s\n", commands[i].name, commands[i].help);
        return 0;
    }
    media_init();
    if (wire_init() < 0)
        return error_set(error, -EIO, "libsodium or libsrtp failed its self-test");
    struct spelling spelling = {.typed = argv[1]};
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (!strcmp(argv[1], commands[i].name))
            return commands[i].run(argc - 1, argv + 1, error);
        spelling_offer(&spelling, commands[i].name);
    }
    return error_set(error, -EINVAL, "unknown command \"%s\"; the nearest is \"%s\"", argv[1],
                     spelling.nearest);
}

int main(int argc, char **argv)
{
    struct error error;
    int status = dispatch(argc, argv, &error);
    if (status >= 0 && fflush(stdout) != 0)
        status = error_set(&error, -EIO, "cannot write the result: %s", strerror(errno));
    return daemon_exit_status(status, &error);
}
