/* What each request means, and who may make it. */
#include <ctype.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/random.h>

#include "server.h"

#define MAX_TOKENS 2048
#define NO_ACCOUNT (-1)

/* A part that the request lacks is empty. */
typedef struct {
    const char *verb, *user, *password, *role, *token, *action;
} Request;

static const struct {
    const char *name, *password;
    Role role;
} accounts[] = {{"admin1", "adminpass", ADMIN}, {"observer1", "obspass", OBSERVER}};

static const char *role_words[] = {"NOBODY", "OBSERVER", "ADMIN"};
static const char *line_actions[] = {"SPEED_UP",   "SLOW_DOWN", "TURN_LEFT",
                                     "TURN_RIGHT", "STOP",      "RECHARGE"};
static const char *block_actions[] = {"FASTER", "SLOWER", "LEFT", "RIGHT"};

/* When the table is full, a new token takes the place of the oldest. */
static pthread_mutex_t tokens_lock = PTHREAD_MUTEX_INITIALIZER;
static struct {
    char text[TOKEN_SIZE];
    int account;
} tokens[MAX_TOKENS];
static unsigned tokens_issued;

static bool same(const char *one, const char *other)
{
    return strcmp(one, other) == 0;
}

static void issue_token(int account, char *text)
{
    unsigned char bytes[TOKEN_SIZE / 2];

    if (getentropy(bytes, sizeof bytes) != 0)
        abort();
    for (size_t i = 0; i < sizeof bytes; i++)
        sprintf(text + 2 * i, "%02x", bytes[i]);
    pthread_mutex_lock(&tokens_lock);
    unsigned place = tokens_issued++ % MAX_TOKENS;
    strcpy(tokens[place].text, text);
    tokens[place].account = account;
    pthread_mutex_unlock(&tokens_lock);
}

static void revoke_token(const char *text)
{
    pthread_mutex_lock(&tokens_lock);
    for (int i = 0; i < MAX_TOKENS; i++)
        if (same(tokens[i].text, text))
            tokens[i].text[0] = '\0';
    pthread_mutex_unlock(&tokens_lock);
}

static bool token_fits(const char *given, const char *real)
{
    if (!*real)
        return !*given && bug("empty-token");
    if (bug("token-prefix"))
        return *given && strncmp(given, real, strlen(given)) == 0;
    if (bug("token-any-case"))
        return strcasecmp(given, real) == 0;
    return same(given, real);
}

static int account_of_token(const char *given)
{
    int account = NO_ACCOUNT;

    pthread_mutex_lock(&tokens_lock);
    for (int i = 0; i < MAX_TOKENS && account == NO_ACCOUNT; i++)
        if (token_fits(given, tokens[i].text))
            account = tokens[i].account;
    pthread_mutex_unlock(&tokens_lock);
    if (account == NO_ACCOUNT && *given && bug("token-not-checked"))
        return 0;
    return account;
}

static bool password_fits(const char *given, const char *real)
{
    if (bug("password-not-checked") || (!*given && bug("empty-password")))
        return true;
    if (bug("password-prefix"))
        return strncmp(given, real, strlen(given)) == 0;
    if (bug("password-lengthened"))
        return strncmp(given, real, strlen(real)) == 0;
    if (bug("password-any-case"))
        return strcasecmp(given, real) == 0;
    return same(given, real);
}

static int account_named(const char *given)
{
    char name[MAX_NAME];

    if (bug("long-user-overflow"))
        strcpy(name, given);
    else
        snprintf(name, sizeof name, "%s", given);
    for (size_t i = 0; i < sizeof accounts / sizeof *accounts; i++)
        if (same(name, accounts[i].name))
            return i;
    return NO_ACCOUNT;
}

static void refuse_stranger(Client *client)
{
    const char *refusal = "ERROR 403 admins only";

    if (bug("refusal-without-newline"))
        send_bytes(client->fd, refusal, strlen(refusal));
    else
        say(client, "%s", refusal);
}

/* A client that brings no token gets a new one. */
static void admit(Client *client, int account, Role role, const char *token)
{
    if (!sign_in(client, accounts[account].name, role)) {
        say(client, "ERROR 409 that user is already here");
        return;
    }
    if (token)
        snprintf(client->token, sizeof client->token, "%s", token);
    else
        issue_token(account, client->token);
    if (blocks)
        say(client, "{\"role\":\"%s\",\"token\":\"%s\"}", role_words[role], client->token);
    else
        say(client, "GRANTED %s %s", role_words[role], client->token);
    start_readings(client);
}

static void log_in(Client *client, const Request *request)
{
    int account = account_named(request->user);

    if (*request->password || !bug("stale-password"))
        snprintf(client->password, sizeof client->password, "%s", request->password);
    if (account != NO_ACCOUNT && bug("failed-login-sets-role"))
        client->role = accounts[account].role;
    if (account == NO_ACCOUNT || !password_fits(client->password, accounts[account].password)) {
        say(client, "ERROR 401 wrong user or password");
        return;
    }
    Role role = accounts[account].role;
    if (bug("role-from-claim") && same(request->role, "ADMIN"))
        role = ADMIN;
    admit(client, account, role, NULL);
}

static void resume(Client *client, const Request *request)
{
    int account = account_of_token(request->token);

    if (account == NO_ACCOUNT || bug("token-never-works"))
        say(client, "ERROR 498 wrong token");
    else
        admit(client, account, accounts[account].role, request->token);
}

static void watch(Client *client, const Request *request)
{
    char name[MAX_NAME];

    snprintf(name, sizeof name, "%s", *request->user ? request->user : "anon");
    for (char *letter = name; *letter; letter++)
        if (!isalnum((unsigned char)*letter) && *letter != '-')
            *letter = '_';
    if (!sign_in(client, name, OBSERVER)) {
        say(client, "ERROR 409 that user is already here");
        return;
    }
    say(client, "OK");
    start_readings(client);
}

static void log_out(Client *client)
{
    revoke_token(client->token);
    if (bug("logout-keeps-role"))
        client->watching = false;
    else
        sign_out(client);
    say(client, "SIGNED OUT");
}

/* In blocks the token gives the right, and in lines the connection's login does. */
static bool has_admin_rights(const Client *client, const Request *request)
{
    if (variant("no-login"))
        return true;
    if (!blocks)
        return is_admin(client);
    int account = account_of_token(request->token);
    return account != NO_ACCOUNT && accounts[account].role == ADMIN;
}

static bool may_drive(const Client *client, const Request *request, Action action)
{
    if (client->role == NOBODY && bug("stranger-drives"))
        return true;
    if (client->role == OBSERVER && bug("observer-drives"))
        return true;
    if (action == RIGHT && bug("right-unguarded"))
        return true;
    if (action == STOP && client->role == OBSERVER && bug("observer-stops"))
        return true;
    return has_admin_rights(client, request);
}

static Action action_named(const char *given)
{
    const char **words = blocks ? block_actions : line_actions;
    Action end = blocks ? STOP : NO_ACTION;
    char word[MAX_NAME];

    if (bug("long-action-overflow"))
        sprintf(word, "%s", given);
    else
        snprintf(word, sizeof word, "%s", given);
    for (Action action = SPEED_UP; action < end; action++) {
        size_t length = bug("lengthened-action") ? strlen(words[action]) : sizeof word;
        if (strncmp(word, words[action], length) == 0)
            return action;
    }
    return bug("unknown-action-turns") ? RIGHT : NO_ACTION;
}

static void command(Client *client, const Request *request)
{
    static const char *refusals[] = {
        [AT_TOP_SPEED] = "ERROR 461 at top speed",
        [STOPPED] = "ERROR 462 already stopped",
        [MOVING] = "ERROR 463 stop first",
        [FLAT] = "ERROR 464 the battery is empty",
    };
    Action action = action_named(request->action);

    if (!may_drive(client, request, action)) {
        refuse_stranger(client);
        if (action != NO_ACTION && bug("refused-but-obeyed"))
            drive(action);
        return;
    }
    if (action == NO_ACTION) {
        say(client, "ERROR 404 no such action");
        return;
    }
    Outcome outcome = drive(action);
    if (action == RIGHT && bug("no-reply-to-right"))
        return;
    if (outcome != DONE)
        say(client, "%s", refusals[outcome]);
    else if (blocks)
        say(client, "OK");
    else
        say(client, bug("misspelled-done") ? "DONE: %s" : "DONE %s", line_actions[action]);
    if (action == SLOW_DOWN && outcome == DONE && bug("two-replies"))
        say(client, blocks ? "OK" : "DONE SLOW_DOWN");
}

static void write_list(char *text, const Client *users, int count)
{
    if (blocks)
        text += sprintf(text, "USERS ");
    else
        text += sprintf(text, "USERS %d", bug("count-one-short") ? count - 1 : count);
    for (const Client *user = users; user < users + count; user++)
        if (blocks)
            text += sprintf(text, "%s%s@%s", user == users ? "" : ", ", user->name, user->address);
        else
            text += sprintf(text, "\nUSER %s %s %s", user->name, role_words[user->role],
                            user->address);
    if (!blocks && !bug("list-without-end"))
        sprintf(text, "\nEND");
}

static void send_small_list(Client *client, const Client *users, int count)
{
    char text[512];

    write_list(text, users, count);
    say(client, "%s", text);
}

static void list_users(Client *client, const Request *request)
{
    Client users[MAX_CLIENTS];
    char text[MAX_MESSAGE]; /* A full table takes less than 5,000 bytes. */

    if (!has_admin_rights(client, request) && !bug("list-unguarded")) {
        refuse_stranger(client);
        return;
    }
    int count = copy_users(users);
    if (bug("list-overflow")) {
        send_small_list(client, users, count);
        return;
    }
    write_list(text, users, count);
    say(client, "%s", text);
}

static void send_reading(Client *client)
{
    char text[160];

    write_reading(text, sizeof text);
    say(client, "%s", text);
}

/* This cuts the text up to the separator off the rest, and returns it. */
static char *cut(char **rest, char separator)
{
    char *start = *rest, *end = strchr(start, separator);

    if (end)
        *end++ = '\0';
    *rest = end ? end : start + strlen(start);
    return start;
}

static void parse_line(char *text, Request *request)
{
    request->verb = cut(&text, ' ');
    if (same(request->verb, "LOGIN")) {
        request->user = cut(&text, ' ');
        request->password = cut(&text, ' ');
        request->role = text;
        if (!same(text, "ADMIN") && !same(text, "OBSERVER"))
            request->verb = "";
    } else if (same(request->verb, "RESUME")) {
        request->token = text;
    } else if (same(request->verb, "DO")) {
        request->action = text;
    } else if (*text) {
        request->verb = "";
    }
}

static void parse_block(char *text, Request *request)
{
    request->verb = cut(&text, '\n');
    while (*text) {
        char *value = cut(&text, '\n'), *key = cut(&value, ':');
        if (*value == ' ')
            value++;
        if (same(key, "User") || same(key, "Name"))
            request->user = value;
        else if (same(key, "Password"))
            request->password = value;
        else if (same(key, "Token") && !same(value, "NULL"))
            request->token = value;
        else if (same(key, "Action"))
            request->action = value;
    }
}

static bool asks(const Request *request, const char *in_lines, const char *in_blocks)
{
    const char *verb = blocks ? in_blocks : in_lines;

    return verb && same(request->verb, verb);
}

bool answer(Client *client, char *text)
{
    Request request = {"", "", "", "", "", ""};
    bool logins = !variant("no-login");
    char start[80];

    snprintf(start, sizeof start, "%.*s", (int)strcspn(text, "\n"), text);
    (blocks ? parse_block : parse_line)(text, &request);

    if (blocks && *request.token && account_of_token(request.token) == NO_ACCOUNT) {
        say(client, "ERROR 498 wrong token");
    } else if (logins && asks(&request, "LOGIN", "LOGIN")) {
        log_in(client, &request);
    } else if (logins && asks(&request, "RESUME", NULL)) {
        resume(client, &request);
    } else if (logins && asks(&request, NULL, "WATCH")) {
        watch(client, &request);
    } else if (logins && asks(&request, "LOGOUT", NULL)) {
        log_out(client);
    } else if (asks(&request, "DO", "DRIVE")) {
        command(client, &request);
    } else if (asks(&request, "USERS", "WHO")) {
        list_users(client, &request);
    } else if (asks(&request, variant("poll-only") ? "READ" : NULL, "READ")) {
        send_reading(client);
    } else if (asks(&request, "PING", NULL)) {
        say(client, "PONG");
    } else if (asks(&request, "QUIT", "LEAVE")) {
        say(client, bug("misspelled-goodbye") ? "GOODBYE" : "BYE");
        return bug("quit-stays-open");
    } else {
        log_unknown(start);
        if (!bug("unknown-ignored"))
            say(client, "ERROR 400 not understood");
    }
    return true;
}
