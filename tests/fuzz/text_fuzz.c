/* What users type: configuration, key files, patterns, passphrases, sizes and dates. */
#include "fuzz/fuzz.h"

#include "base/text/text.h"
#include "base/text/units.h"
#include "client/key_file.h"
#include "cluster/net/network.h"
#include "format/block/passphrase.h"
#include "proxyd/server/config.h"
#include "snapshot/history/catalog.h"
#include "snapshot/source/exclude.h"
#include "storaged/server/config.h"

#include <stdlib.h>
#include <string.h>

enum parser {
    STORAGE_CONFIG,
    PROXY_CONFIG,
    KEY_FILE,
    PATTERNS,
    PASSPHRASE,
    WORD,
    PARSERS
};

#define ETCD                                                                                       \
    "[etcd]\nstore = a\nendpoint = http://127.0.0.1:2379\nendpoint = "                             \
    "http://[::1]:2379\n[drivers]\n[log]\nlevel = info\n"

void fuzz_begin(void)
{
    static const char *const words[] = {
        "4096",           "1.5GiB", "1d12h", "90min", "2027-01-31", "2027-01-31T14:05:00.5+01:00",
        "tcp://host:7400"};
    fuzz_sow_with(STORAGE_CONFIG,
                  text_slice("[server]\nnode = a ; b\naddress = tcp://a:7400\nstate = \"s\\x41\"\n"
                             "disk = /a=500G\ndisk = b\n" ETCD));
    fuzz_sow_with(PROXY_CONFIG,
                  text_slice("[proxy]\r\nlisten = tcp://a:7400\r\ncache = 64M\n" ETCD));
    fuzz_sow_with(PATTERNS, text_slice("/top/a/b.c\n*.[a-c]\n./a/**/b?\n/top/\\a/\n"));
    fuzz_sow_with(PASSPHRASE, (struct slice){(const uint8_t *)"\xff\xfe"
                                                              "a\0b\0\n\0",
                                             8});
    for (size_t i = 0; i < COUNT_OF(words); i++)
        fuzz_sow_with(WORD, text_slice(words[i]));

    struct client_key key = {0};
    struct buffer text = {0};
    char path[PATH_MAX];
    require(identity_generate(env_system(), &key.identity));
    require(path_join(path, stage.scratch, "key"));
    require(key_file_write(path, &key));
    require(vfs_read_file(&vfs_system, path, MIB, &text));
    fuzz_sow_with(KEY_FILE, buffer_slice(&text));
    buffer_free(&text);
}

/* The first line is a path, and the others are patterns. */
static void match_patterns(char *text)
{
    struct excludes *excludes = excludes_new();
    const char *path = strsep(&text, "\n");
    for (const char *pattern; (pattern = strsep(&text, "\n"));)
        (void)excludes_add(excludes, pattern);
    struct exclude_state top = {0}, below = {0};
    struct exclusion exclusion;
    (void)excludes_start(excludes, path, &top);
    (void)excludes_add_spelling(excludes, path, &top);
    (void)excludes_step(excludes, &top, path, &below, &exclusion);
    exclude_state_close(&top);
    exclude_state_close(&below);
    excludes_free(excludes);
}

static void parse_word(const char *text)
{
    unsigned number;
    uint64_t bytes;
    int64_t seconds, again;
    if (number_parse(text, 3, 1000, &number) == OK)
        ASSERT(number >= 3 && number <= 1000);
    if (size_parse(text, &bytes) == OK)
        (void)size_format(bytes);
    if (duration_parse(text, &seconds) == OK && seconds > 0) {
        require(duration_parse(period_format((uint64_t)seconds).text, &again));
        ASSERT(again == seconds);
    }
    if (time_parse(text, 1800000000, &seconds) == OK) {
        (void)time_format_local(seconds);
        (void)time_format_rfc3339(seconds, 0);
    }
    (void)network_check_address(text);
    (void)snapshot_check_name(text);
}

void fuzz_one(struct slice input)
{
    struct cursor in = cursor_over(input);
    enum parser parser = cursor_u8(&in) % PARSERS;
    struct slice rest = cursor_rest(&in);
    char *text = strndup(rest.size ? (const char *)rest.data : "", rest.size);
    if (parser == STORAGE_CONFIG) {
        struct storage_config config = {0};
        (void)storage_config_read(fuzz_file(rest), &config);
        storage_config_free(&config);
    } else if (parser == PROXY_CONFIG) {
        struct proxy_config config = {0};
        (void)proxy_config_read(fuzz_file(rest), &config);
        proxy_config_free(&config);
    } else if (parser == KEY_FILE) {
        (void)key_file_read(fuzz_file(rest), &(struct client_key){0});
    } else if (parser == PASSPHRASE) {
        struct buffer passphrase = {0};
        size_t lines;
        if (passphrase_read_file(fuzz_file(rest), &passphrase, &lines) == OK)
            (void)passphrase_check_new(buffer_slice(&passphrase), lines);
        text_wipe(&passphrase);
    } else if (parser == PATTERNS) {
        match_patterns(text);
    } else {
        parse_word(text);
    }
    free(text);
}
