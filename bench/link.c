/* A slow link between two new TUN devices, for kernels that lack netem. Benchmarks and tests run
 * it. usage: bench-link DEVICE DEVICE ONE_WAY_MS KBIT_PER_SECOND */
#include "base/text/units.h"
#include "base/util.h"

#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <poll.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum {
    PACKET_BYTES = 1500,
    PACKETS = 8192 /* in flight and queued */
};

struct packet {
    int64_t due_ns;
    size_t size;
    uint8_t bytes[PACKET_BYTES];
};

struct direction {
    int from, to;
    int64_t busy_until_ns;
    size_t taken, given;
    struct packet packets[PACKETS];
};

/* A packet that would wait longer than this for its turn is dropped, as by a router. */
static const int64_t queue_ns = 250 * MILLISECOND_NS;
static unsigned delay_ms, rate_kbit;

static int64_t now_ns(void)
{
    struct timespec now;
    (void)clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * SECOND_NS + now.tv_nsec;
}

static int make_device(const char *name)
{
    struct ifreq request = {.ifr_flags = IFF_TUN | IFF_NO_PI};
    (void)snprintf(request.ifr_name, sizeof request.ifr_name, "%s", name);
    int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
    if (fd >= 0 && ioctl(fd, TUNSETIFF, &request) == 0)
        return fd;
    perror(name);
    return -1;
}

static void take_packets(struct direction *way)
{
    struct packet packet;
    for (ssize_t size; (size = read(way->from, packet.bytes, PACKET_BYTES)) > 0;) {
        int64_t now = now_ns();
        if (way->taken - way->given == PACKETS || way->busy_until_ns - now > queue_ns)
            continue;
        way->busy_until_ns = MAX(way->busy_until_ns, now) + size * 8 * MILLISECOND_NS / rate_kbit;
        packet.size = (size_t)size;
        packet.due_ns = way->busy_until_ns + (int64_t)delay_ms * MILLISECOND_NS;
        way->packets[way->taken++ % PACKETS] = packet;
    }
}

/* Returns the time until the next is due. */
static int64_t give_packets(struct direction *way)
{
    for (; way->given < way->taken; way->given++) {
        const struct packet *packet = &way->packets[way->given % PACKETS];
        int64_t wait_ns = packet->due_ns - now_ns();
        if (wait_ns > 0)
            return wait_ns;
        if (write(way->to, packet->bytes, packet->size) < 0)
            perror("a packet was dropped");
    }
    return SECOND_NS;
}

int main(int count, char **arguments)
{
    static struct direction ways[2];
    if (count != 5 || number_parse(arguments[3], 0, 2000, &delay_ms) != OK ||
        number_parse(arguments[4], 1, 1000000, &rate_kbit) != OK) {
        (void)fputs("usage: bench-link DEVICE DEVICE ONE_WAY_MS KBIT_PER_SECOND\n", stderr);
        return 2;
    }
    ways[0].from = ways[1].to = make_device(arguments[1]);
    ways[1].from = ways[0].to = make_device(arguments[2]);
    struct pollfd polled[] = {{ways[0].from, POLLIN, 0}, {ways[1].from, POLLIN, 0}};
    while (ways[0].from >= 0 && ways[1].from >= 0) {
        int64_t wait_ns = SECOND_NS - 1;
        for (size_t i = 0; i < COUNT_OF(ways); i++) {
            take_packets(&ways[i]);
            int64_t due_in_ns = give_packets(&ways[i]);
            wait_ns = MIN(wait_ns, due_in_ns);
        }
        (void)ppoll(polled, COUNT_OF(polled), &(struct timespec){0, wait_ns}, NULL);
    }
    return 1;
}
