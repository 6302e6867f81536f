/* The floor: accept OBSERVERS connections, then send each line of standard input to all of them.
 * Usage: bare PORT OBSERVERS */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    int count = atoi(argv[2]), on = 1;
    int *observers = malloc(count * sizeof *observers);
    int port = socket(AF_INET, SOCK_STREAM, 0);
    struct sockaddr_in address = {AF_INET, htons(atoi(argv[1])), {htonl(INADDR_LOOPBACK)}, {0}};
    if (bind(port, (struct sockaddr *)&address, sizeof address) || listen(port, 65535)) return 1;
    for (int i = 0; i < count; i++) {
        observers[i] = accept(port, NULL, NULL);
        setsockopt(observers[i], IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        send(observers[i], "ready\n", 6, MSG_NOSIGNAL);
    }
    char line[256];
    while (fgets(line, sizeof line, stdin)) {
        size_t length = strlen(line);
        for (int i = 0; i < count; i++) send(observers[i], line, length, MSG_NOSIGNAL);
    }
    return 0;
}
