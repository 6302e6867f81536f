"""The usual cause, in C, of each kind of fault. The report shows it as a guess."""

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
PERMISSION = "Check the role of this very connection before each command, and before the list."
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
PERIOD = (
    "Look at the sleep() in the loop that sends readings, and at what else that loop waits for."
)
SLOW = "A sleep() runs while a mutex is held, or in the thread that answers."
IDLE = "A time-out on recv() takes a client that only listens for one that has left."
FORMAT = "Compare the format of your snprintf() with the specification: %d, or %.1f?"
ONE_AT_A_TIME = "One thread serves a client to its end: start a thread for each, or use poll()."
FORMAT_STRING = 'The request is the format of printf(): write printf("%s", line). ' + MEMORY
LONG_ARGUMENT = "strcpy(), sprintf() or a %s in sscanf() has no limit: give each the buffer's size."
BLOCKING_SEND = (
    "send() waits for a client whose buffer is full, while a mutex is held: pass MSG_DONTWAIT, and "
    "drop that client."
)
STALE_SLOT = (
    "A slot, a descriptor's entry or a buffer still holds what the last client left: clear all of "
    "it when a client leaves, and do not move the others."
)
ROLE_TOO_EARLY = "The role is stored before the password is compared."
CLAIMED_ROLE = "The role is taken from the request: take it from the account."
LOGOUT = "The logout must clear the connection's role, and end its token."
NOT_UNDERSTOOD = "The server and the table spell this request differently, or a guard is reversed."
WHOLE_WORD = "Compare the whole word with strcmp(), and end the chain of ifs with a refusal."
TWO_REPLIES = "One branch calls send(), and then goes on to the send() at the end."
STRAY_BYTES = (
    "The length given to send() is too great: pass strlen(text), and not sizeof, strlen() + 1 or "
    "a number."
)
BLANK_AFTER = "The text ends in \\n, and the function that sends it adds another."
LIST = "Count the entries in the loop that writes them, and send the list's first and last lines."
DEPARTED = "A client's slot is not marked as free when recv() returns 0, or the list ignores that."
RANDOM = "The readings are made from rand(), and not from the state that the commands change."
NO_LIMIT = "Compare the value with its limit before you change it."
REFUSED_BUT_RUN = "The code goes on after it has sent the refusal: return there."
TURN = "A left turn subtracts a step from the heading, and a right turn adds one."
WRAP = "In C, -90 % 360 is -90: write (heading + 360 - step) % 360, with one step for both sides."
BUSY_LOOP = "A loop does not end when recv() returns 0, or it waits for the time without a sleep."
THREAD_LEAK = "A client's thread does not end when its client has left."
DESCRIPTOR_LEAK = "A socket or a log file is not closed when its client has left."
STACK_LEAK = "A thread that is neither joined nor detached keeps its stack: call pthread_detach()."
MEMORY_LEAK = "What malloc() gave for a client is not freed when it has left."
UNDEFINED = "The report names the line. What happens there can differ from one run to the next."
