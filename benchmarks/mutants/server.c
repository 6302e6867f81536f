/* The sockets, the threads and the table of clients.
 *
 * Usage: server PORT DIALECT INTERVAL_MS [SWITCH...]
 * The dialect is lines or blocks. A switch is a bug or a variant from bugs.py.
 * The variant "datagrams" takes its port from MUTANT_UDP_PORT.
 */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "server.h"

#define CHUNK_SIZE 65536
#define MAX_DESCRIPTORS 4096

/* This holds the part of a request that has come so far. */
typedef struct {
    size_t length, line_length;
    bool too_long;
    char last;
    char text[MAX_REQUEST];
} Pending;

bool blocks;
static char **switches;
static int interval_ms, udp_port;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct {
    Client slots[MAX_CLIENTS];
    FILE *log;
} server;
static int connections_ever;
static int admin_logins[MAX_DESCRIPTORS];

bool variant(const char *name)
{
    for (char **given = switches; *given; given++)
        if (strcmp(*given, name) == 0)
            return true;
    return false;
}

bool bug(const char *name)
{
    return variant(name);
}

void log_unknown(const char *request)
{
    fputs("unknown request: ", server.log);
    if (bug("format-string"))
        fprintf(server.log, request);
    else
        fputs(request, server.log);
    fputc('\n', server.log);
}

/* A message goes in one send(), so threads do not mix theirs. A client with no room is dropped. */
void send_bytes(int fd, const char *bytes, size_t length)
{
    int flags = bug("blocking-send") ? 0 : MSG_DONTWAIT;

    if (send(fd, bytes, length, flags) != (ssize_t)length)
        shutdown(fd, SHUT_RDWR);
}

static size_t frame(char *message, size_t size, const char *text)
{
    if (blocks)
        return snprintf(message, size, "Length: %zu\r\n\r\n%s", strlen(text), text);
    return snprintf(message, size, "%s\n", text);
}

void say(Client *client, const char *format, ...)
{
    char text[MAX_MESSAGE], message[MAX_MESSAGE + 32] = "";
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    size_t length = frame(message, sizeof message, text);
    if (bug("one-nul-too-many"))
        length++;
    send_bytes(client->fd, message, length);
}

static void greet(Client *client)
{
    static const char greeting[] = "WELCOME TO THE ROVER\n";

    send_bytes(client->fd, greeting, bug("greeting-miscounted") ? 24 : strlen(greeting));
}

bool sign_in(Client *client, const char *name, Role role)
{
    bool allowed = true;

    pthread_mutex_lock(&lock);
    for (Client *other = server.slots; other < server.slots + MAX_CLIENTS; other++) {
        if (other == client || !other->used || !other->role || strcmp(other->name, name) != 0)
            continue;
        if (variant("one-session-kicks"))
            shutdown(other->fd, SHUT_RDWR);
        if (variant("one-session-refuses"))
            allowed = false;
    }
    if (allowed) {
        snprintf(client->name, sizeof client->name, "%s", name);
        client->role = role;
        if (bug("login-twice") && role == ADMIN)
            admin_logins[client->fd % MAX_DESCRIPTORS]++;
    }
    pthread_mutex_unlock(&lock);
    return allowed;
}

void sign_out(Client *client)
{
    pthread_mutex_lock(&lock);
    client->role = NOBODY;
    client->watching = false;
    if (bug("login-twice"))
        admin_logins[client->fd % MAX_DESCRIPTORS] = 0;
    pthread_mutex_unlock(&lock);
}

void start_readings(Client *client)
{
    pthread_mutex_lock(&lock);
    client->watching = !variant("poll-only");
    pthread_mutex_unlock(&lock);
}

bool is_admin(const Client *client)
{
    if (bug("login-twice") && client->role == NOBODY)
        return admin_logins[client->fd % MAX_DESCRIPTORS] > 0;
    return client->role == ADMIN;
}

int copy_users(Client *users)
{
    int count = 0;

    pthread_mutex_lock(&lock);
    for (Client *client = server.slots; client < server.slots + MAX_CLIENTS; client++)
        if (client->role != NOBODY && (client->used || bug("leavers-listed")))
            users[count++] = *client;
    pthread_mutex_unlock(&lock);
    return count;
}

static Client *free_slot(void)
{
    int limit = bug("51st-never-served") ? 50 : MAX_CLIENTS, place = 0;

    if (bug("slots-never-reused"))
        place = connections_ever++;
    while (place < limit && server.slots[place].used)
        place++;
    return place < limit || bug("crowd-overflow") ? &server.slots[place] : NULL;
}

static Client *join(int fd)
{
    struct sockaddr_in peer = {0};
    socklen_t size = sizeof peer;
    char host[INET_ADDRSTRLEN];

    getpeername(fd, (struct sockaddr *)&peer, &size);
    inet_ntop(AF_INET, &peer.sin_addr, host, sizeof host);
    pthread_mutex_lock(&lock);
    Client *client = free_slot();
    if (client) {
        client->fd = fd;
        client->used = true;
        client->watching = false;
        client->token[0] = '\0';
        if (!bug("stale-role"))
            client->role = NOBODY;
        if (!bug("stale-password"))
            client->password[0] = '\0';
        snprintf(client->address, sizeof client->address, "%s:%d", host, ntohs(peer.sin_port));
        fprintf(server.log, "%s came\n", client->address);
    }
    pthread_mutex_unlock(&lock);
    return client;
}

static void close_gap(int fd)
{
    Client *last = &server.slots[MAX_CLIENTS - 1];

    for (Client *slot = server.slots; slot <= last; slot++)
        if (slot->used && slot->fd == fd) {
            memmove(slot, slot + 1, (last - slot) * sizeof *slot);
            *last = (Client){.fd = -1};
            return;
        }
}

static void leave(Client *client, int fd)
{
    pthread_mutex_lock(&lock);
    if (bug("login-twice") && client->role == ADMIN)
        admin_logins[fd % MAX_DESCRIPTORS]--;
    if (bug("slots-shift"))
        close_gap(fd);
    else
        client->used = false;
    pthread_mutex_unlock(&lock);
    shutdown(fd, SHUT_RDWR);
    if (!bug("descriptor-leak"))
        close(fd);
}

/* This answers what has come, and returns false if the connection should close. */
static bool finish(Client *client, Pending *pending)
{
    bool stay = true;

    pending->text[pending->length] = '\0';
    if (pending->too_long)
        say(client, "ERROR 413 too long");
    else if (pending->length > 0)
        stay = answer(client, pending->text);
    else if (bug("blank-line-closes"))
        stay = false;
    pending->length = pending->line_length = 0;
    pending->too_long = false;
    return stay;
}

/* This keeps one byte, and returns true if it ends a request. */
static bool take(Pending *pending, char byte)
{
    bool after_return = pending->last == '\r';

    pending->last = byte;
    if (byte == '\n') {
        if (after_return && pending->line_length > 0 && !bug("return-kept")) {
            pending->length--;
            pending->line_length--;
        }
        if (!blocks || pending->line_length == 0)
            return true;
        pending->line_length = 0;
    } else {
        pending->line_length++;
    }
    if (pending->length >= MAX_REQUEST - 1 && !bug("request-overflow")) {
        pending->too_long = true;
        pending->length = 0;
    }
    pending->text[pending->length++] = byte ? byte : '?';
    return false;
}

static void converse(Client *client, int fd, char *chunk)
{
    Pending pending = {0};
    ssize_t count;

    while ((count = recv(fd, chunk, CHUNK_SIZE, 0)) > 0) {
        for (ssize_t i = 0; i < count; i++) {
            if (!take(&pending, chunk[i]))
                continue;
            if (!finish(client, &pending))
                return;
            if (bug("first-request-only"))
                break;
        }
        bool whole = bug("no-reassembly");
        if (bug("split-login") && client->role == NOBODY && pending.text[0] == 'L')
            whole = true;
        if (whole && pending.length > 0 && !finish(client, &pending))
            return;
    }
}

static void *serve(void *argument)
{
    int fd = bug("accept-race") ? *(int *)argument : (int)(intptr_t)argument;
    Client *client = join(fd);

    if (!client) {
        if (!bug("51st-never-served"))
            close(fd);
        return NULL;
    }
    if (!blocks)
        greet(client);
    if (variant("no-login")) {
        sign_in(client, "anon", ADMIN);
        start_readings(client);
    }
    char *chunk = malloc(CHUNK_SIZE);
    if (chunk) {
        memset(chunk, 0, CHUNK_SIZE);
        converse(client, fd, chunk);
    }
    if (!bug("memory-leak"))
        free(chunk);
    leave(client, fd);
    while (bug("thread-leak"))
        sleep(1);
    return NULL;
}

static double now(void)
{
    struct timespec time;

    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static void wait_until(double moment)
{
    for (double left; (left = moment - now()) > 0;)
        if (!bug("busy-wait"))
            usleep(left > 0.5 ? 500000 : left * 1e6);
}

static void send_datagram(int udp, const Client *client, const char *message, size_t length)
{
    struct sockaddr_in peer;
    socklen_t size = sizeof peer;

    if (getpeername(client->fd, (struct sockaddr *)&peer, &size) != 0)
        return;
    peer.sin_port = htons(udp_port);
    sendto(udp, message, length, MSG_DONTWAIT, (struct sockaddr *)&peer, size);
}

static void broadcast(int udp)
{
    char text[160], message[256] = "";

    write_reading(text, sizeof text);
    size_t length = frame(message, sizeof message, text);
    if (bug("whole-buffer-sent"))
        length = sizeof message;
    pthread_mutex_lock(&lock);
    for (Client *client = server.slots; client < server.slots + MAX_CLIENTS; client++) {
        if (!client->used || !client->watching)
            continue;
        if (client->role != ADMIN && bug("observers-get-nothing"))
            continue;
        if (udp >= 0)
            send_datagram(udp, client, message, length);
        else
            send_bytes(client->fd, message, length);
        if (bug("first-client-only"))
            break;
    }
    pthread_mutex_unlock(&lock);
}

static void *keep_time(void *unused)
{
    int udp = variant("datagrams") ? socket(AF_INET, SOCK_DGRAM, 0) : -1;
    double due = now();

    for (unsigned round = 0;; round++) {
        double period = interval_ms / 1000.0;
        if (bug("period-doubled") || (bug("unsteady-period") && round % 2))
            period *= 2;
        due = due + period > now() ? due + period : now() + period;
        wait_until(due);
        pass_time(period);
        broadcast(udp);
    }
    return unused;
}

static int listen_on(int port)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port)};
    int fd = socket(AF_INET, SOCK_STREAM, 0), yes = 1;

    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes);
    if (bind(fd, (struct sockaddr *)&address, sizeof address) != 0 || listen(fd, 512) != 0) {
        perror("cannot listen");
        exit(1);
    }
    return fd;
}

int main(int argc, char **argv)
{
    pthread_t thread;
    int yes = 1;

    if (argc < 4 || (strcmp(argv[2], "lines") && strcmp(argv[2], "blocks")) || atoi(argv[3]) < 1) {
        fputs("usage: server PORT lines|blocks INTERVAL_MS [SWITCH...]\n", stderr);
        return 2;
    }
    blocks = strcmp(argv[2], "blocks") == 0;
    interval_ms = atoi(argv[3]);
    switches = argv + 4;
    udp_port = getenv("MUTANT_UDP_PORT") ? atoi(getenv("MUTANT_UDP_PORT")) : 5000;
    server.log = stderr;
    signal(SIGPIPE, bug("sigpipe") ? SIG_DFL : SIG_IGN);

    int listener = listen_on(atoi(argv[1]));
    start_vehicle();
    pthread_create(&thread, NULL, keep_time, NULL);
    for (;;) {
        int fd = accept(listener, NULL, NULL);
        if (fd < 0) {
            usleep(10000);
            continue;
        }
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof yes);
        void *argument = bug("accept-race") ? &fd : (void *)(intptr_t)fd;
        if (pthread_create(&thread, NULL, serve, argument) != 0)
            close(fd);
        else if (!bug("threads-not-detached"))
            pthread_detach(thread);
    }
}
