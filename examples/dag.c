/* Keeps a DAG of its own in a local store that has no passphrase: a root over one block a word.
 *
 *   ./dag STORE write KEY WORD...
 *   ./dag STORE read KEY
 *   ./dag STORE delete KEY          `sherd gc` then frees the blocks that nothing else reaches */
#include <sherd.h>

#include <stdio.h>
#include <string.h>

static sherd_status write_dag(sherd_store *store, const char *key, char **words,
                              sherd_batch *leaves, sherd_batch *root)
{
    static sherd_address pointers[SHERD_MAX_POINTERS];
    sherd_job *job = NULL;
    size_t count = 0;
    sherd_status code = sherd_job_open(store, &job);
    for (; code == SHERD_OK && words[count]; count++)
        code = count < SHERD_MAX_POINTERS
                   ? sherd_batch_add_block(leaves, words[count], strlen(words[count]), NULL, 0, 0)
                   : sherd_fail(SHERD_INVALID, "too many words");
    /* Children first: writing them gives the addresses that their parent holds. */
    if (code == SHERD_OK)
        code = sherd_write(job, leaves);
    for (size_t i = 0; code == SHERD_OK && i < count; i++)
        pointers[i] = *sherd_batch_address(leaves, i);
    if (code == SHERD_OK)
        code = sherd_batch_add_block(root, "words", strlen("words"), pointers, count, 0);
    if (code == SHERD_OK)
        code = sherd_root_write(job, key, strlen(key), root);
    sherd_job_close(job);
    return code;
}

static sherd_status read_dag(sherd_store *store, const char *key, sherd_batch *leaves,
                             sherd_batch *root)
{
    sherd_status code = sherd_root_read(store, key, strlen(key), root);
    size_t count, size;
    const sherd_address *pointers = sherd_batch_pointers(root, 0, &count);
    for (size_t i = 0; code == SHERD_OK && i < count; i++)
        code = sherd_batch_add_address(leaves, &pointers[i]);
    if (code == SHERD_OK)
        code = sherd_read(store, leaves);
    for (size_t i = 0; code == SHERD_OK && i < count; i++) {
        const char *word = sherd_batch_data(leaves, i, &size);
        if (sherd_batch_status(leaves, i) == SHERD_OK)
            (void)printf("%.*s\n", (int)size, word);
        else
            code = sherd_fail(SHERD_CORRUPT, "word %zu is lost", i + 1);
    }
    return code;
}

static sherd_status run(sherd_store *store, const char *verb, const char *key, char **words)
{
    sherd_batch *leaves = sherd_batch_new(), *root = sherd_batch_new();
    sherd_status code;
    if (!leaves || !root)
        code = sherd_fail(SHERD_MEMORY, "out of memory");
    else if (strcmp(verb, "write") == 0)
        code = write_dag(store, key, words, leaves, root);
    else if (strcmp(verb, "read") == 0)
        code = read_dag(store, key, leaves, root);
    else if (strcmp(verb, "delete") == 0)
        code = sherd_root_delete(store, key, strlen(key));
    else
        code = sherd_fail(SHERD_INVALID, "%s is not write, read or delete", verb);
    sherd_batch_free(leaves);
    sherd_batch_free(root);
    return code;
}

int main(int argc, char **argv)
{
    if (argc < 4) {
        (void)fputs("usage: dag STORE write|read|delete KEY [WORD...]\n", stderr);
        return 2;
    }
    sherd_store *store = NULL;
    sherd_status code = sherd_open(argv[1], NULL, &store);
    if (code == SHERD_OK)
        code = run(store, argv[2], argv[3], argv + 4);
    if (code != SHERD_OK)
        (void)fprintf(stderr, "dag: %s\n", sherd_error());
    sherd_close(store);
    return code == SHERD_OK ? 0 : 1;
}
