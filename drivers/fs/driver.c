/* The fs driver mounts either all of the store's snapshots or one writable volume through FUSE, and
 * runs the loop that serves the kernel's requests. */
#include "drivers/fs/mount.h"
#include "snapshot/os/commit_socket.h"
#include "snapshot/os/posix.h"

#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum {
    /* A busy mount checks this often for commit requests, and for the order to stop. */
    POLL_NS = 2 * MILLISECOND_NS,
    READ_AHEAD_KIB = 2048
};

struct fuse_server {
    struct mount mount;
    struct fuse_session *session;
    bool is_mounted, must_stop;
    char place[PATH_MAX];
    uint32_t device;          /* the minor number of the mount, or 0 if it is not known */
    char read_ahead_path[64]; /* of the kernel's setting for this mount, until that is made */
    int stop_fd, commit_socket;
    int busy_fd; /* see guard_against_unmount */
    struct thread *thread;
};

/* By default libfuse prints its errors. This makes them the thread's error message instead. */
__attribute__((format(printf, 2, 0))) static void keep_message(enum fuse_log_level level,
                                                               const char *format, va_list values)
{
    (void)level;
    char text[ERROR_MESSAGE_BYTES];
    (void)vsnprintf(text, sizeof text, format, values);
    error_set("%.*s", (int)strcspn(text, "\n"), text);
}

static void pass_on(void *host, enum log_level level, const char *message)
{
    sherd_host_log(host, level, "%s", message);
}

static void on_init(void *context, struct fuse_conn_info *link)
{
    (void)context;
    /* The kernel truncates and drops setuid bits itself, and its cache never goes stale. */
    link->want &= ~(unsigned)(FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_HANDLE_KILLPRIV |
                              FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_SPLICE_READ);
    link->want |= link->capable & (FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK);
}

/* Raises the kernel's read-ahead for this mount. Only root may do so, and only after the kernel has
 * had its first answer, which resets the value. */
static void widen_read_ahead(struct fuse_server *server)
{
    int fd = open(server->read_ahead_path, O_WRONLY | O_CLOEXEC);
    if (fd >= 0)
        (void)dprintf(fd, "%d", READ_AHEAD_KIB);
    posix_close(fd);
    server->read_ahead_path[0] = '\0';
}

/* The minor number of a file system that has no disk, or 0. With these flags the kernel answers
 * from its cache, and sends us no request. */
static uint32_t device_of(int folder, const char *path)
{
    struct statx info;
    bool is_known = statx(folder, path, AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &info) == 0;
    return is_known && info.stx_dev_major == 0 ? info.stx_dev_minor : 0;
}

/* The kernel does not ask before an unmount. So while changes cannot be committed, the mount holds
 * its own folder open, and an unmount fails as busy. O_PATH sends it no request. */
static void guard_against_unmount(void *context)
{
    struct fuse_server *server = context;
    const struct volume *volume = &server->mount.volume;
    bool guards = server->is_mounted && volume->failure.code != OK && volume_has_changes(volume);
    if (guards && server->busy_fd < 0) {
        server->busy_fd = open(server->place, O_PATH | O_CLOEXEC);
        guards = server->busy_fd >= 0 && device_of(server->busy_fd, "") == server->device;
    }
    if (!guards) {
        posix_close(server->busy_fd);
        server->busy_fd = -1;
    }
}

/* Waits for a request, or without `waits` only checks for one. False when it is time to stop. */
static bool poll_events(struct fuse_server *server, bool waits)
{
    struct mount *mount = &server->mount;
    guard_against_unmount(server);
    int64_t left_ns =
        mount->is_volume ? mount->volume.due_ns - env_now_ns(env_system()) : INT64_MAX;
    if (left_ns <= 0) {
        (void)volume_commit(&mount->volume);
        return true;
    }
    struct pollfd fds[] = {
        {.fd = server->stop_fd, .events = POLLIN},
        {.fd = server->commit_socket, .events = POLLIN},
        {.fd = server->is_mounted ? fuse_session_fd(server->session) : -1, .events = POLLIN}};
    (void)poll(fds, COUNT_OF(fds), waits ? (int)MIN(left_ns / MILLISECOND_NS + 1, INT_MAX) : 0);
    int client = fds[1].revents ? commit_socket_accept(server->commit_socket) : -1;
    if (client >= 0)
        commit_socket_reply(client, volume_publish(&mount->volume));
    server->must_stop = fds[0].revents != 0;
    return !server->must_stop;
}

static status serve_requests(struct fuse_server *server)
{
    struct fuse_buf request = {0};
    int64_t look_ns = 0;
    int size;
    for (;;) {
        size = fuse_session_receive_buf(server->session, &request);
        if (size > 0)
            fuse_session_process_buf(server->session, &request);
        else if (size != -EAGAIN && size != -EINTR)
            break;
        if (size > 0 && server->read_ahead_path[0])
            widen_read_ahead(server);
        int64_t now_ns = env_now_ns(env_system());
        if (size > 0 && now_ns < look_ns)
            continue;
        look_ns = now_ns + POLL_NS;
        if (!poll_events(server, size < 0)) {
            size = 0;
            break;
        }
    }
    free(request.mem);
    return size < 0 ? error_errno(-size, "cannot hear the kernel") : OK;
}

/* After an unmount, keeps trying to commit, and answering commit requests, until it is told to
 * stop. */
static status commit_last_changes(struct fuse_server *server)
{
    struct volume *volume = &server->mount.volume;
    volume->is_unmounted = true;
    if (volume_publish(volume) != OK && !server->must_stop) {
        sherd_host_log(server->mount.host, SHERD_LOG_ERROR,
                       "the volume %s is unmounted and not committed; process %d goes on trying",
                       volume->history.next.name, (int)getpid());
        while (volume_has_changes(volume) && poll_events(server, true))
            continue;
        (void)volume_publish(volume);
    }
    if (!volume_has_changes(volume))
        return OK;
    status code = error_raise(&volume->failure);
    return error_wrap(code, "the changes since the last commit are lost");
}

static void serve(void *context)
{
    struct fuse_server *server = context;
    struct mount *mount = &server->mount;
    struct error failure = {0};
    error_keep(&failure, serve_requests(server));
    fuse_session_unmount(server->session);
    server->is_mounted = false;
    guard_against_unmount(server);

    status code = mount->is_volume ? commit_last_changes(server) : OK;
    if (code != OK) {
        failure.code = OK;
        error_keep(&failure, code);
    }
    if (mount->volume.has_saved_new_series)
        error_keep(&failure, volume_status(&mount->volume));
    for (int client;
         server->commit_socket >= 0 && (client = commit_socket_accept(server->commit_socket)) >= 0;)
        commit_socket_reply(client, code);
    posix_close(server->commit_socket);
    server->commit_socket = -1;
    sherd_host_ended(mount->host, error_raise(&failure));
}

static void stop(void *state)
{
    struct fuse_server *server = state;
    struct mount *mount = &server->mount;
    if (server->thread)
        (void)eventfd_write(server->stop_fd, 1);
    thread_join(env_system(), server->thread);
    if (server->is_mounted)
        fuse_session_unmount(server->session);
    if (server->session)
        fuse_session_destroy(server->session);
    volume_close(&mount->volume);
    file_reader_close(&mount->reader);
    node_tree_close(&mount->nodes);
    for (size_t i = 0; i < mount->open_folders.count; i++)
        buffer_free(&mount->open_folders.items[i].rows);
    free(mount->open_folders.items);
    buffer_free(&mount->reply);
    posix_close(server->stop_fd);
    posix_close(server->commit_socket);
    free(server);
}

static status find_place(sherd_store *store, const char *given, char place[PATH_MAX])
{
    struct stat info;
    if (!given || !*given)
        return error_new(ERR_INVALID, "give the folder to mount on, as the option dir=FOLDER");
    if (!realpath(given, place) || stat(place, &info) != 0)
        return errno == ENOTCONN
                   ? error_new(ERR_IO,
                               "a mount on %s has died; end it with "
                               "'fusermount3 -u'",
                               given)
                   : error_errno(errno, "cannot mount on %s%s", given,
                                 errno == ENOENT ? " before you make that folder" : "");
    if (!S_ISDIR(info.st_mode))
        return error_errno(ENOTDIR, "cannot mount on %s", given);
    /* The store would wait for the mount, and the mount for the store. */
    size_t size = strcmp(place, "/") == 0 ? 0 : strlen(place);
    const char *folder;
    for (size_t i = 0; (folder = sherd_store_folder(store, i)); i++) {
        char real[PATH_MAX];
        if (realpath(folder, real) && strncmp(real, place, size) == 0 &&
            (real[size] == '/' || real[size] == '\0'))
            return error_new(ERR_INVALID, "a mount on %s would hide %s of the store", given, real);
    }
    return OK;
}

static status attach(struct fuse_server *server, const char *place)
{
    struct mount *mount = &server->mount;
    struct fuse_lowlevel_ops ops = {.init = on_init};
    mount_add_reads(&ops);
    if (mount->is_volume)
        mount_add_changes(&ops);
    char program[] = "sherd", options[128];
    (void)snprintf(options, sizeof options,
                   "-ofsname=sherd,subtype=sherd,default_permissions,noatime,%s%s",
                   mount->is_volume ? "rw" : "ro",
                   sherd_host_option(mount->host, "allow-other") ? ",allow_other" : "");
    char *words[] = {program, options, NULL};
    struct fuse_args arguments = FUSE_ARGS_INIT(2, words);
    fuse_set_log_func(keep_message);
    error_set("fusermount3 has failed");
    server->session = fuse_session_new(&arguments, &ops, sizeof ops, mount);
    fuse_opt_free_args(&arguments);
    server->is_mounted = server->session && fuse_session_mount(server->session, place) == 0;
    if (!server->is_mounted)
        return error_wrap(ERR_IO, "cannot mount on %s", place);
    if (fcntl(fuse_session_fd(server->session), F_SETFL, O_NONBLOCK) != 0)
        return error_errno(errno, "cannot set up the mount");
    server->device = device_of(AT_FDCWD, place);
    if (server->device)
        (void)snprintf(server->read_ahead_path, sizeof server->read_ahead_path,
                       "/sys/class/bdi/0:%u/read_ahead_kb", server->device);
    return OK;
}

static status set_up(struct fuse_server *server, sherd_host *host)
{
    struct mount *mount = &server->mount;
    sherd_store *store = sherd_host_store(host);
    const char *volume = sherd_host_option(host, "volume");
    *mount = (struct mount){
        .host = host,
        .nodes = {.fetcher.store = store},
        .reader.fetcher = &mount->nodes.fetcher,
        .is_volume = volume != NULL,
        .volume = {&mount->nodes, &mount->reader, .log = {pass_on, host}},
        .series_folders.nodes = &mount->nodes,
    };
    chunker_init(&mount->nodes.chunker, sherd_store_cut_seed(store));
    env_random(env_system(), &mount->nodes.last_number, sizeof mount->nodes.last_number);
    server->stop_fd = eventfd(0, EFD_CLOEXEC);
    if (server->stop_fd < 0)
        return error_errno(errno, "cannot set up the mount");

    /* A mount that cannot be made must not fence the volume's writer, so it is made first. */
    TRY(find_place(store, sherd_host_option(host, "dir"), server->place));
    TRY(attach(server, server->place));
    if (volume) {
        if (commit_socket_request(store) != OK)
            sherd_host_log(host, SHERD_LOG_INFO, "%s", error_message());
        TRY(commit_socket_open(store, &server->commit_socket));
        TRY(volume_open(&mount->volume, volume));
        mount->volume.on_outcome = guard_against_unmount;
        mount->volume.outcome_context = server;
        mount->root = mount->volume.top;
    } else {
        TRY(series_folders_open(&mount->series_folders, &mount->root));
    }
    server->thread = thread_start(env_system(), serve, server);
    return server->thread ? OK : error_new(ERR_MEMORY, "cannot start a thread");
}

static sherd_status start(sherd_host *host, void **state)
{
    struct fuse_server *server = calloc(1, sizeof *server);
    if (!server)
        return error_memory();
    server->commit_socket = server->busy_fd = -1;
    struct error failure = {0};
    error_keep(&failure, set_up(server, host));
    if (failure.code == OK)
        *state = server;
    else
        stop(server);
    return error_raise(&failure);
}

const sherd_driver sherd_driver_entry = {
    .version = SHERD_DRIVER_VERSION,
    .size = sizeof(sherd_driver),
    .summary = "mounts the snapshots, or a writable volume",
    .options = (const char *const[]){"dir", "volume", "allow-other", NULL},
    .start = start,
    .stop = stop,
};
