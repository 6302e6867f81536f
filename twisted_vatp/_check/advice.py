"""The usual cause, in C, of each kind of fault."""

NOT_A_LINE = (
    "recv() returns bytes, not a message: keep them in a buffer for each client, and handle "
    "every whole message in it."
)
SIGPIPE = (
    "send() to a client that has left raises SIGPIPE, which kills the process: pass MSG_NOSIGNAL, "
    "or call signal(SIGPIPE, SIG_IGN)."
)
MEMORY = (
    "A buffer or an array is overrun, or a pointer is bad: build with -g -fsanitize=address, and "
    "it names the line."
)
BY_ITSELF = (
    "With no request under way, the thread that sends readings is the likely cause. " + SIGPIPE
)
FROZEN = "A mutex is still locked after an early return, or one thread waits in recv() for all."
LIFETIME = "The count of clients only goes up, or a slot is not freed when its client leaves."
MIXED_UP = (
    "A thread keeps a pointer or an index into the array of clients, and removing a client moves "
    "the others: give each client a slot that never moves, and clear it when it is reused."
)
RACE = (
    "A thread gets the address of a variable that the next accept() overwrites: pass it a copy "
    "from malloc()."
)
CROWD = (
    "The array of clients is full and nothing checks that: refuse a client when there is no room."
)
LONG_LIST = (
    "strcat() or snprintf() runs past a fixed buffer: check the room that is left, and count only "
    "what you list."
)
COMPARISON = (
    "Compare secrets with strcmp(), not strncmp() or strcasecmp(); refuse an empty one, and check "
    "what sscanf() returns."
)
PERMISSION = "Check the role of this very connection before each command."
PREFIX = "If one keyword begins with another, strncmp() must try the longer one first."
TOKEN_STORE = "The token is kept in the client's slot: keep it with the account."
NO_END = "Add the end of the message, such as \\n, to what you pass to send()."
BLANK_LINE = "A line of length 0 is taken for the 0 that recv() returns at the end of the stream."
CRLF = "telnet and Windows end a line with \\r\\n: cut off the \\r too."
TOO_LONG = "When the buffer fills up with no end of line in it, send the error and close."
CLOSE = "Leave the client's loop, and call close() on its socket."
WORDING = "Compare the text in your send() with the specification, letter by letter."
NO_REPLY = "One branch of the code that handles requests ends without a send()."
NO_EFFECT = "The command is answered before, or without, changing the state that telemetry shows."
BROADCAST = (
    "The loop that sends readings must reach every client in the list, once for each interval."
)
SLOW = "A sleep() runs while a mutex is held, or in the thread that answers."
NO_REFUSAL = "The code that handles requests needs a branch that refuses this one."
IDLE = "A time-out on recv() takes a client that only listens for one that has left."
FORMAT = "Compare the format of your snprintf() with the specification: %d, or %.1f?"
