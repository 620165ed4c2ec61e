/* Set a backlight from C.
 *
 *     cc -o client examples/client.c -lzmq
 *     ./client ipc:///run/bld/command.sock tablet 0.5
 *
 * It prints the reply. A real program would hand that to a JSON library.
 */
#define _POSIX_C_SOURCE 200809L
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <zmq.h>

static const char NAME[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-";

int main(int argc, char **argv)
{
    char *end = NULL;
    double level = argc == 4 ? strtod(argv[3], &end) : -1;
    /* A plain name needs no escaping in JSON. */
    if (!(level >= 0 && level <= 1) || end == argv[3] || *end || argv[2][strspn(argv[2], NAME)]) {
        fprintf(stderr, "usage: %s ipc://SOCKET DEVICE LEVEL, with LEVEL from 0 to 1\n", argv[0]);
        return 2;
    }

    /* The daemon refuses the request after its deadline, which comes before we give up. */
    int timeout_ms = 2000, linger_ms = 0;
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    char request[512], reply[8192];
    snprintf(request, sizeof request,
             "{\"jsonrpc\": \"2.0\", \"id\": 1, \"method\": \"backlight.set\", \"params\":"
             " {\"device\": \"%.256s\", \"level\": %g, \"deadline\": %.3f}}",
             argv[2], level, now.tv_sec + now.tv_nsec / 1e9 + 1.5);

    /* Without these two options, REQ waits for a dead daemon for ever, and so does the exit. */
    void *context = zmq_ctx_new();
    void *socket = zmq_socket(context, ZMQ_REQ);
    zmq_setsockopt(socket, ZMQ_RCVTIMEO, &timeout_ms, sizeof timeout_ms);
    zmq_setsockopt(socket, ZMQ_LINGER, &linger_ms, sizeof linger_ms);

    int size = -1, status = 1;
    if (zmq_connect(socket, argv[1]) == 0 && zmq_send(socket, request, strlen(request), 0) >= 0)
        size = zmq_recv(socket, reply, sizeof reply - 1, 0);
    if (size < 0) {
        fprintf(stderr, "no answer from %s: %s\n", argv[1], zmq_strerror(zmq_errno()));
    } else {
        /* zmq_recv cuts a long message short, but gives its whole size. */
        reply[size < (int)sizeof reply ? size : (int)sizeof reply - 1] = '\0';
        puts(reply);
        status = strstr(reply, "\"result\":") ? 0 : 1;
    }
    zmq_close(socket);
    zmq_ctx_term(context);
    return status;
}
