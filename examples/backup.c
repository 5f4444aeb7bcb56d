/* Streams standard input through a proxy into a snapshot, which `sherd get NAME` gives back.
 *
 *   cc backup.c $(pkg-config --cflags --libs sherd) -o backup
 *   pg_dump shop | ./backup tcp://alpha.example:7400 web-1.key shop */
#include <sherd_stream.h>

#include <stdio.h>

static sherd_status open_cluster(const char *proxies, const char *key_file, sherd_store **store)
{
    sherd_options *options = sherd_options_new();
    if (!options)
        return sherd_fail(SHERD_MEMORY, "out of memory");
    sherd_options_set_key_file(options, key_file);
    sherd_status code = sherd_open(proxies, options, store);
    sherd_options_free(options);
    return code;
}

static sherd_status copy_input(sherd_writer *writer)
{
    static char bytes[1 << 16];
    for (size_t size; (size = fread(bytes, 1, sizeof bytes, stdin)) > 0;) {
        sherd_status code = sherd_writer_write(writer, bytes, size);
        if (code != SHERD_OK)
            return code;
    }
    return ferror(stdin) ? sherd_fail(SHERD_IO, "cannot read the input") : SHERD_OK;
}

int main(int argc, char **argv)
{
    if (argc != 4) {
        (void)fputs("usage: backup PROXIES KEY_FILE NAME\n", stderr);
        return 2;
    }
    sherd_store *store = NULL;
    sherd_writer *writer = NULL;
    char label[SHERD_LABEL_BYTES];

    sherd_status code = open_cluster(argv[1], argv[2], &store);
    if (code == SHERD_OK)
        code = sherd_writer_open_snapshot(store, argv[3], 0, &writer);
    if (code == SHERD_OK)
        code = copy_input(writer);
    if (code == SHERD_OK)
        code = sherd_writer_commit(writer, label);

    if (code == SHERD_OK)
        (void)puts(label);
    else
        (void)fprintf(stderr, "backup: %s\n", sherd_error());
    sherd_writer_close(writer);
    sherd_close(store);
    return code == SHERD_OK ? 0 : 1;
}
