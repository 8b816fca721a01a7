#include "common/wire/keys.h"
#include "tools/commands/commands.h"

#include <sodium.h>
#include <sys/stat.h>
#include <unistd.h>

int command_keygen(int argc, char **argv, struct error *error)
{
    static const struct option none[] = {{0}};
    static const struct option_table table = {
        .rows = none,
        .usage = "Usage: uepcast keygen > link.key\n"
                 "Prints a new key. A file that it goes to is made readable by its owner alone."};
    int status = options_parse_flags(&table, argc, argv, NULL, NULL, error);
    if (status != 0)
        return status;

    struct stat file;
    if (fstat(STDOUT_FILENO, &file) == 0 && S_ISREG(file.st_mode) && file.st_size == 0)
        fchmod(STDOUT_FILENO, S_IRUSR | S_IWUSR);
    uint8_t key[WIRE_KEY_BYTES];
    char text[sodium_base64_ENCODED_LEN(WIRE_KEY_BYTES, sodium_base64_VARIANT_ORIGINAL)];
    randombytes_buf(key, sizeof key);
    puts(sodium_bin2base64(text, sizeof text, key, sizeof key, sodium_base64_VARIANT_ORIGINAL));
    return 0;
}
