/* A vehicle server with a thread for each client. It is correct until a bug is switched on. */
#include <stdbool.h>
#include <stddef.h>

#define MAX_CLIENTS 64
#define MAX_REQUEST 2048
#define MAX_MESSAGE 8192
#define MAX_NAME 32
#define TOKEN_SIZE 25

typedef enum { NOBODY, OBSERVER, ADMIN } Role;
typedef enum { SPEED_UP, SLOW_DOWN, LEFT, RIGHT, STOP, RECHARGE, NO_ACTION } Action;
typedef enum { DONE, AT_TOP_SPEED, STOPPED, MOVING, FLAT } Outcome;

typedef struct {
    int fd;
    bool used, watching;
    Role role;
    char name[MAX_NAME], password[MAX_NAME], token[TOKEN_SIZE], address[24];
} Client;

/* These are in server.c. The dialect is "lines" unless blocks is true. */
extern bool blocks;
bool bug(const char *name);
bool variant(const char *name);
void log_unknown(const char *request);
void send_bytes(int fd, const char *bytes, size_t length);
void say(Client *client, const char *format, ...) __attribute__((format(printf, 2, 3)));
bool sign_in(Client *client, const char *name, Role role);
void sign_out(Client *client);
void start_readings(Client *client);
bool is_admin(const Client *client);
int copy_users(Client *users);

/* These are in vehicle.c. */
void start_vehicle(void);
Outcome drive(Action action);
void pass_time(double seconds);
void write_reading(char *text, size_t size);

/* This is in requests.c. It returns false if the connection should close. */
bool answer(Client *client, char *request);
