#include "cli/trial/trial.h"

#include "base/text/escape.h"
#include "base/text/text.h"
#include "proxyd/server/config.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define TRIAL_FILE "cluster.ini"
#define PROXY_SECTION "[proxy]\n"
#define PASSPHRASE_LINE "passphrase_file = ../passphrase\n"
#define HOST "127.0.0.1"

enum {
    FORMAT_VERSION = 1,
    MAX_FOLDER_BYTES = PATH_MAX - 256,
    MAX_ETCD_MEMBERS = 3,
    /* Below the ports that Linux gives to outgoing connections, which could otherwise take a
     * member's while it is down. */
    FIRST_PORT = 10000,
    LAST_FIRST_PORT = 32000,
    LAST_PORT = 65535
};

static const char *const kind_names[] = {"etcd", "node", "proxy"};
static const char *const count_keys[] = {"etcd_members", "nodes", "proxies"};

/* ---- Names ---- */

struct short_text member_name(struct member member)
{
    struct short_text label;
    (void)snprintf(label.text, sizeof label.text, "%s-%u", kind_names[member.kind], member.number);
    return label;
}

static struct trial_path join(const char *folder, const char *name)
{
    struct trial_path path;
    status code = path_join(path.text, folder, name);
    ASSERT(code == OK);
    return path;
}

struct trial_path trial_path(const struct trial *trial, const char *name)
{
    return join(trial->folder, name);
}

struct trial_path member_path(const struct trial *trial, struct member member, const char *name)
{
    return join(trial_path(trial, member_name(member).text).text, name);
}

static const char *config_name(struct member member)
{
    return member.kind == MEMBER_ETCD ? "config.yml" : "config.ini";
}

struct trial_path member_config(const struct trial *trial, struct member member)
{
    return member_path(trial, member, config_name(member));
}

status trial_find_member(const struct trial *trial, const char *name, struct member *out)
{
    const char *digits = name;
    out->kind = MEMBER_NODE;
    for (enum member_kind kind = 0; kind < MEMBER_KINDS; kind++) {
        size_t length = strlen(kind_names[kind]);
        if (strncmp(name, kind_names[kind], length) == 0 && name[length] == '-') {
            out->kind = kind;
            digits = name + length + 1;
        }
    }
    if (number_parse(digits, 1, trial->counts[out->kind], &out->number) == OK)
        return OK;
    return error_new(ERR_INVALID,
                     "there is no '%s' in this cluster, whose last members are node-%u, proxy-%u "
                     "and etcd-%u",
                     name, trial->counts[MEMBER_NODE], trial->counts[MEMBER_PROXY],
                     trial->counts[MEMBER_ETCD]);
}

/* ---- Writing ---- */

/* Takes over the text. */
static status save_text(const char *folder, const char *name, struct buffer *text)
{
    status code = buffer_status(text);
    if (code == OK)
        code = vfs_make_folders(&vfs_system, folder);
    if (code == OK)
        code = vfs_replace_file(&vfs_system, folder, name, buffer_slice(text));
    text_wipe(text);
    return code;
}

static status save_config(const struct trial *trial, struct member member, struct buffer *text)
{
    return save_text(trial_path(trial, member_name(member).text).text, config_name(member), text);
}

static status take_port(struct trial *trial, unsigned *port)
{
    while (trial->next_port < LAST_PORT) {
        *port = trial->next_port++;
        int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
        if (fd < 0)
            return error_errno(errno, "cannot make a socket");
        struct sockaddr_in address = {.sin_family = AF_INET,
                                      .sin_port = htons((uint16_t)*port),
                                      .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
        int number = bind(fd, (struct sockaddr *)&address, sizeof address) == 0 ? 0 : errno;
        (void)close(fd);
        if (number != EADDRINUSE)
            return number ? error_errno(number, "cannot listen on " HOST) : OK;
    }
    return error_new(ERR_IO, "no port is free on " HOST);
}

static void add_etcd_section(struct buffer *text, const struct etcd_settings *etcd)
{
    buffer_print(text, "\n[etcd]\nstore = %s\n", etcd->store);
    for (size_t i = 0; i < etcd->endpoint_count; i++)
        buffer_print(text, "endpoint = %s\n", etcd->endpoints[i]);
}

/* Every path in a configuration is relative, so the folder's own name needs no quoting. */
status trial_add_node(struct trial *trial, struct member *node)
{
    if (trial->counts[MEMBER_NODE] == TRIAL_MAX_MEMBERS)
        return error_new(ERR_INVALID, "a trial cluster has at most %d nodes", TRIAL_MAX_MEMBERS);
    unsigned port;
    TRY(take_port(trial, &port));
    *node = (struct member){MEMBER_NODE, ++trial->counts[MEMBER_NODE]};
    struct buffer text = {0};
    buffer_print(&text, "[server]\nnode = %s\naddress = tcp://" HOST ":%u\n",
                 member_name(*node).text, port);
    buffer_print(&text, "state = state\ndisk = disk\n");
    add_etcd_section(&text, &trial->etcd);
    return save_config(trial, *node, &text);
}

static status add_proxy(struct trial *trial, bool has_passphrase)
{
    unsigned port;
    TRY(take_port(trial, &port));
    struct buffer text = {0};
    struct member proxy = {MEMBER_PROXY, ++trial->counts[MEMBER_PROXY]};
    buffer_print(&text, PROXY_SECTION "name = %s\nlisten = tcp://" HOST ":%u\n%s",
                 member_name(proxy).text, port, has_passphrase ? PASSPHRASE_LINE : "");
    add_etcd_section(&text, &trial->etcd);
    return save_config(trial, proxy, &text);
}

status trial_name_passphrase(const struct trial *trial, struct member proxy)
{
    if (access(trial_path(trial, "passphrase").text, F_OK) != 0)
        return OK;
    const struct slice section = text_slice(PROXY_SECTION), name = text_slice("passphrase_file");
    struct buffer old = {0}, text = {0};
    /* A file that cannot be read, or that the user has rearranged, is the proxy's to judge. */
    bool lacks_it = text_read_file(member_config(trial, proxy).text, MIB, &old) == OK &&
                    slice_starts_with(buffer_slice(&old), section) &&
                    !memmem(old.data, old.size, name.data, name.size);
    if (lacks_it) {
        buffer_print(&text, PROXY_SECTION PASSPHRASE_LINE);
        buffer_put(&text, old.data + section.size, old.size - section.size);
    }
    buffer_free(&old);
    return lacks_it ? save_config(trial, proxy, &text) : OK;
}

static status add_etcd(struct trial *trial, const struct short_text *peers)
{
    const struct etcd_settings *etcd = &trial->etcd;
    unsigned index = trial->counts[MEMBER_ETCD]++;
    struct member member = {MEMBER_ETCD, index + 1};
    struct buffer text = {0};
    buffer_print(&text, "name: %s\ndata-dir: data\n", member_name(member).text);
    buffer_print(&text, "listen-client-urls: %s\nadvertise-client-urls: %s\n",
                 etcd->endpoints[index], etcd->endpoints[index]);
    buffer_print(&text, "listen-peer-urls: %s\ninitial-advertise-peer-urls: %s\n",
                 peers[index].text, peers[index].text);
    buffer_print(&text, "initial-cluster-token: %s\ninitial-cluster: ", etcd->store);
    for (unsigned i = 0; i < etcd->endpoint_count; i++)
        buffer_print(&text, "%s%s=%s", i ? "," : "",
                     member_name((struct member){MEMBER_ETCD, i + 1}).text, peers[i].text);
    buffer_print(&text, "\nenable-grpc-gateway: true\npre-vote: true\nlogger: zap\n"
                        "auto-compaction-mode: revision\nauto-compaction-retention: \"1000\"\n");
    return save_config(trial, member, &text);
}

status trial_save(const struct trial *trial)
{
    struct buffer text = {0};
    buffer_print(&text, "# Kept by 'sherd cluster'.\n[cluster]\nversion = %d\nnext_port = %u\n",
                 FORMAT_VERSION, trial->next_port);
    for (enum member_kind kind = 0; kind < MEMBER_KINDS; kind++)
        buffer_print(&text, "%s = %u\n", count_keys[kind], trial->counts[kind]);
    add_etcd_section(&text, &trial->etcd);
    return save_text(trial->folder, TRIAL_FILE, &text);
}

status trial_location(const struct trial *trial, unsigned proxy_number, struct buffer *out)
{
    unsigned first = proxy_number ? proxy_number : 1;
    unsigned last = proxy_number ? proxy_number : trial->counts[MEMBER_PROXY];
    for (struct member proxy = {MEMBER_PROXY, first}; proxy.number <= last; proxy.number++) {
        struct proxy_config config = {0};
        status code = proxy_config_read(member_config(trial, proxy).text, &config);
        if (code == OK)
            buffer_print(out, "%s%s", proxy.number > first ? "," : "", config.settings.listen);
        proxy_config_free(&config);
        TRY(code);
    }
    buffer_put_u8(out, 0);
    return buffer_status(out);
}

static void add_export(struct buffer *text, const char *name, const char *value)
{
    buffer_print(text, "export %s=", name);
    escape_for_shell(text, text_slice(value));
    buffer_put_u8(text, '\n');
}

status trial_write_env(const struct trial *trial)
{
    struct buffer location = {0}, text = {0};
    status code = trial_location(trial, 0, &location);
    if (code == OK) {
        add_export(&text, "SHERD_STORE", (const char *)location.data);
        add_export(&text, "SHERD_KEY_FILE", trial_path(trial, TRIAL_KEY_FILE).text);
        code = save_text(trial->folder, TRIAL_ENV_FILE, &text);
    }
    buffer_free(&location);
    return code;
}

/* ---- Opening ---- */

bool trial_exists(const char *folder)
{
    char path[PATH_MAX];
    return path_join(path, folder, TRIAL_FILE) == OK && access(path, F_OK) == 0;
}

static status lock_folder(const char *folder, struct trial *trial)
{
    TRY(vfs_system.resolve(&vfs_system, folder, trial->folder));
    if (strlen(trial->folder) > MAX_FOLDER_BYTES)
        return error_new(ERR_INVALID, "a cluster's path has at most %d bytes", MAX_FOLDER_BYTES);
    status code;
    while ((code = vfs_system.lock(&vfs_system, trial->folder, false, &trial->lock)) == ERR_RETRY)
        env_sleep_ns(env_system(), 50 * MILLISECOND_NS);
    return code;
}

static status check_version(const char *text)
{
    unsigned version;
    TRY(number_parse(text, 1, UINT_MAX, &version));
    return version > FORMAT_VERSION ? error_new(ERR_NEWER, "a newer Sherd made this cluster") : OK;
}

static status read_number(const struct ini *ini, const char *name, unsigned max, unsigned *out)
{
    const struct ini_entry *entry = ini_find(ini, "cluster", name);
    return ini_blame(ini, entry, number_parse(entry->value, 1, max, out));
}

static status load(struct trial *trial)
{
    static const struct ini_key keys[] = {
        {.name = "version", .required = true, .check = check_version},
        {.name = "next_port", .required = true},
        {.name = "etcd_members", .required = true},
        {.name = "nodes", .required = true},
        {.name = "proxies", .required = true},
        {0},
    };
    static const struct ini_section sections[] = {
        {"cluster", keys}, {"etcd", etcd_config_keys}, {0}};
    TRY(ini_read(trial_path(trial, TRIAL_FILE).text, sections, &trial->ini));
    for (enum member_kind kind = 0; kind < MEMBER_KINDS; kind++)
        TRY(read_number(&trial->ini, count_keys[kind], TRIAL_MAX_MEMBERS, &trial->counts[kind]));
    TRY(read_number(&trial->ini, "next_port", LAST_PORT, &trial->next_port));
    return etcd_config_read(&trial->ini, &trial->etcd);
}

status trial_open(const char *folder, struct trial *trial)
{
    if (!trial_exists(folder))
        return error_new(ERR_MISSING, "%s holds no cluster; 'sherd cluster up' makes one", folder);
    TRY(lock_folder(folder, trial));
    return load(trial);
}

static status refuse_entry(void *folder, const char *name, uint64_t size)
{
    (void)size;
    if (strcmp(name, "lost+found") == 0)
        return OK;
    return error_new(ERR_EXISTS, "%s holds other files, such as %s; name a new or empty folder",
                     (const char *)folder, name);
}

static status take_url(struct trial *trial, struct short_text *url)
{
    unsigned port;
    TRY(take_port(trial, &port));
    (void)snprintf(url->text, sizeof url->text, "http://" HOST ":%u", port);
    return OK;
}

status trial_create(const char *folder, const unsigned counts[MEMBER_KINDS],
                    struct slice passphrase, struct trial *trial)
{
    ASSERT(counts[MEMBER_ETCD] <= MAX_ETCD_MEMBERS);
    TRY(vfs_make_folders(&vfs_system, folder));
    TRY(lock_folder(folder, trial));
    TRY(vfs_system.list(&vfs_system, folder, refuse_entry, (void *)folder));

    /* A name of its own keeps it apart from a trial that was given its ports while it was down. */
    uint32_t random[2];
    env_random(env_system(), random, sizeof random);
    trial->next_port = FIRST_PORT + random[0] % (LAST_FIRST_PORT - FIRST_PORT);
    struct short_text store, clients[MAX_ETCD_MEMBERS], peers[MAX_ETCD_MEMBERS];
    (void)snprintf(store.text, sizeof store.text, "trial-%08x", random[1]);
    struct trial draft = *trial;
    draft.etcd = (struct etcd_settings){.store = store.text, .endpoint_count = counts[MEMBER_ETCD]};
    for (unsigned i = 0; i < counts[MEMBER_ETCD]; i++) {
        TRY(take_url(&draft, &clients[i]));
        TRY(take_url(&draft, &peers[i]));
        draft.etcd.endpoints[i] = clients[i].text;
    }
    if (passphrase.size > 0)
        TRY(vfs_replace_file(&vfs_system, draft.folder, "passphrase", passphrase));
    while (draft.counts[MEMBER_ETCD] < counts[MEMBER_ETCD])
        TRY(add_etcd(&draft, peers));
    while (draft.counts[MEMBER_NODE] < counts[MEMBER_NODE])
        TRY(trial_add_node(&draft, &(struct member){0}));
    while (draft.counts[MEMBER_PROXY] < counts[MEMBER_PROXY])
        TRY(add_proxy(&draft, passphrase.size > 0));
    TRY(trial_save(&draft));
    return load(trial);
}

void trial_close(struct trial *trial)
{
    ini_free(&trial->ini);
    file_close(trial->lock);
}
