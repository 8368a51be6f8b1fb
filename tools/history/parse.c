// SPDX-License-Identifier: MIT
/* Parses a script, and checks that each transaction's events come in a possible order. */
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "scanner.h"
#include "script.h"

#define NOT_AN_EVENT \
	"'%s' is not an event; there are b1, r1(x,0), w1(x,1), c1, a1 and gc; # starts a comment"

struct parser {
	struct scanner in;
	struct script *script;
	struct input_error *error;
	struct map numbers;	/* from a transaction's number to its index */
	struct map names;	/* from a name's hash, and a count of collisions, to its object */
	uint32_t *handle_user;	/* by handle: its latest transaction */
	struct event event;	/* the one being parsed */
	uint32_t closer;	/* the bracket that will end it */
	bool has_order;
};

/* The longest name, and room for one more character to show that it is too long. */
struct word {
	char text[SCRIPT_MAX_NAME + 5];
	uint32_t line, column;
};

#define fail_at(place, p, ...) ({						\
	typeof(place) place__ = (place);					\
	input_fail((p)->error, place__->line, place__->column, __VA_ARGS__);	\
})

static bool is_digit(uint32_t c)
{
	return c >= '0' && c <= '9';
}

static bool is_ascii_letter(uint32_t c)
{
	return (c | 0x20) >= 'a' && (c | 0x20) <= 'z';
}

/*
 * Beyond ASCII, any character counts as a letter, except in Unicode's blocks of punctuation,
 * symbols and full-width forms.
 */
static bool is_letter(uint32_t c)
{
	if (c < 0xc0)
		return is_ascii_letter(c) || c == '_';
	return c < 0x2000 || (c >= 0x3040 && c < 0xe000) || (c >= 0x10000 && c < SCAN_END);
}

static bool in_name(uint32_t c)
{
	return is_letter(c) || is_digit(c) || c == '-' || c == '.' || c == '\'';
}

static int fail_expecting(struct parser *p, const char *what)
{
	uint32_t c = p->in.c;

	if (c == SCAN_INVALID)
		return fail_at(&p->in, p, "this is not valid %s; save the file as UTF-8",
			       p->in.encoding == ENCODING_UTF8 ? "UTF-8" : "UTF-16");
	if (c == SCAN_END || c == '\n')
		return fail_at(&p->in, p, "expected %s, but the %s ends", what,
			       c == '\n' ? "line" : "file");
	if (c == '\033')
		return fail_at(&p->in, p, "expected %s, found a terminal's escape code", what);
	if (c >= ' ' && c < 0x7f)
		return fail_at(&p->in, p, "expected %s, found '%c'", what, c);
	return fail_at(&p->in, p, "expected %s, found U+%04X", what, c);
}

static bool accept(struct parser *p, uint32_t c)
{
	if (p->in.c != c)
		return false;
	scan_next(&p->in);
	return true;
}

static void skip_spaces(struct parser *p)
{
	while (p->in.c == ' ')
		scan_next(&p->in);
}

/* Skips what may lie between events. A comment may be in any 8-bit encoding. */
static void skip_gap(struct parser *p)
{
	bool comment = false;

	for (; p->in.c != SCAN_END; scan_next(&p->in)) {
		if (p->in.c == '#' || p->in.c == '\n')
			comment = p->in.c == '#';
		else if (!comment && p->in.c != ' ' && p->in.c != ',')
			return;
	}
}

/* Consumes @c and the spaces around it, if it comes next. A line may be wrapped after it. */
static bool accept_mark(struct parser *p, uint32_t c)
{
	skip_spaces(p);
	if (!accept(p, c))
		return false;
	while (p->in.c == ' ' || p->in.c == '\n')
		scan_next(&p->in);
	return true;
}

static bool accept_open(struct parser *p)
{
	skip_spaces(p);
	p->closer = p->in.c == '[' ? ']' : ')';
	return accept_mark(p, p->in.c == '[' ? '[' : '(');
}

static int parse_close(struct parser *p)
{
	skip_spaces(p);
	return accept(p, p->closer) ? 0 : fail_expecting(p, p->closer == ')' ? "')'" : "']'");
}

static bool accept_refusal(struct parser *p)
{
	if (!accept(p, 'A') && !accept(p, 'a'))
		return false;
	p->event.answer = ANSWER_REFUSED;
	return true;
}

static int parse_word(struct parser *p, bool (*belongs)(uint32_t c), const char *what,
		      struct word *word)
{
	size_t length = 0;

	word->line = p->in.line;
	word->column = p->in.column;
	for (; belongs(p->in.c) && length <= SCRIPT_MAX_NAME; scan_next(&p->in))
		length += utf8_encode(p->in.c, word->text + length);
	word->text[length] = '\0';
	if (length > SCRIPT_MAX_NAME)
		return fail_at(word, p, "a name may have at most %d bytes", SCRIPT_MAX_NAME);
	return length ? 0 : fail_expecting(p, what);
}

static int parse_digits(struct parser *p, const char *what, uint64_t most, uint64_t *number)
{
	struct scanner start = p->in;

	*number = 0;
	if (!is_digit(p->in.c))
		return fail_expecting(p, what);
	for (; is_digit(p->in.c); scan_next(&p->in)) {
		if (*number > (most - (p->in.c - '0')) / 10)
			return fail_at(&start, p, "this number does not fit an int64_t");
		*number = *number * 10 + (p->in.c - '0');
	}
	return 0;
}

static int parse_value(struct parser *p, const char *what)
{
	bool negative = !accept(p, '+') && accept(p, '-');
	uint64_t number;

	if (parse_digits(p, what, (uint64_t)INT64_MAX + negative, &number))
		return -1;
	p->event.value = negative ? -number : number;
	return 0;
}

/* Parses a transaction's number, written as 1, _1 or _{1}. */
static int parse_tx_number(struct parser *p, uint64_t *number)
{
	bool braces = accept(p, '_') && accept(p, '{');

	if (parse_digits(p, "a transaction's number", INT64_MAX, number))
		return -1;
	return !braces || accept(p, '}') ? 0 : fail_expecting(p, "'}'");
}

static int parse_object(struct parser *p)
{
	struct script *script = p->script;
	uint64_t hash = 0;
	struct word name;

	if (!is_letter(p->in.c))
		return fail_expecting(p, "an object's name, which starts with a letter");
	if (parse_word(p, in_name, "an object's name", &name))
		return -1;
	for (const char *c = name.text; *c; c++)
		hash = mix64(hash + tolower((unsigned char)*c));

	for (uint64_t collisions = 0;; collisions++) {
		uint32_t object = map_add(&p->names, hash, collisions, script->nr_objects);

		if (object == script->nr_objects) {
			script->objects = grow(script->objects, object, sizeof(*script->objects));
			script->objects[script->nr_objects++] = xasprintf("%s", name.text);
		}
		p->event.object = object;
		if (!strcasecmp(script->objects[object], name.text))
			return 0;
	}
}

static int parse_access(struct parser *p)
{
	bool read = p->event.kind == EVENT_READ;

	if (!accept_open(p))
		return fail_expecting(p, "'(' and an object");
	if (parse_object(p))
		return -1;
	if (!accept_mark(p, ',')) {
		if (!read || p->in.c != p->closer)
			return fail_expecting(p, "',' and a value");
		p->event.answer = ANSWER_OPEN;
	} else if (read && accept_refusal(p)) {
		p->script->txs[p->event.tx].status = TX_ABORTED;
	} else if (parse_value(p, read ? "an integer or A" : "an integer")) {
		return -1;
	}
	return parse_close(p);
}

static int parse_commit(struct parser *p)
{
	struct script_tx *tx = &p->script->txs[p->event.tx];

	if (!accept_open(p)) {
		tx->status = TX_COMMITTED;
		return 0;
	}
	if (accept_refusal(p)) {
		tx->status = TX_ABORTED;
		return parse_close(p);
	}
	if (!accept(p, '?'))
		return fail_expecting(p, "A or ?");
	if (tx->status == TX_PENDING)
		return fail_at(&p->event, p, "T%" PRIu64 " has already asked", tx->number);
	p->event.answer = ANSWER_OPEN;
	tx->status = TX_PENDING;
	return parse_close(p);
}

static int parse_on(struct parser *p, const struct word *on)
{
	struct script_tx *txs = p->script->txs, *tx = &txs[p->event.tx], *user;
	uint64_t number;

	if (tx->on != NIL)
		return fail_at(on, p, "a transaction has only one handle");
	if (!accept_mark(p, '='))
		return fail_expecting(p, "'='");
	if (parse_tx_number(p, &number))
		return -1;
	tx->on = map_get(&p->numbers, number, 0);
	if (tx->on == NIL || tx->on == p->event.tx)
		return fail_at(on, p, "T%" PRIu64 " has no handle yet", number);
	tx->handle = txs[tx->on].handle;
	user = &txs[p->handle_user[tx->handle]];
	if (user->status == TX_LIVE || user->status == TX_PENDING)
		return fail_at(on, p, "T%" PRIu64 " still runs on that handle", user->number);
	p->handle_user[tx->handle] = p->event.tx;
	return 0;
}

static int parse_begin(struct parser *p)
{
	struct script_tx *tx = &p->script->txs[p->event.tx];
	struct word word;
	int mode;

	if (!accept_open(p))
		return 0;
	do {
		if (parse_word(p, in_name, "a mode or on=", &word))
			return -1;
		mode = find_word(word.text, mode_names, NR_MODES);
		if (!strcasecmp(word.text, "on")) {
			if (parse_on(p, &word))
				return -1;
			continue;
		}
		if (mode < 0)
			return fail_at(&word, p, NOT_A_MODE, word.text);
		if (tx->mode != MODE_UNSTATED)
			return fail_at(&word, p, "a transaction has only one mode");
		tx->mode = mode;
	} while (accept_mark(p, ','));
	return parse_close(p);
}

/* Finds or begins the event's transaction, and checks that it can take this step. */
static int enter_tx(struct parser *p, uint64_t number)
{
	struct script *script = p->script;
	struct event *event = &p->event;
	uint32_t tx = map_add(&p->numbers, number, 0, script->nr_txs);
	enum tx_status status;

	event->tx = tx;
	if (tx == script->nr_txs) {
		script->txs = grow(script->txs, tx, sizeof(*script->txs));
		p->handle_user = grow(p->handle_user, tx, sizeof(*p->handle_user));
		script->txs[script->nr_txs++] = (struct script_tx){
			.number = number, .on = NIL, .handle = tx, .mode = MODE_UNSTATED,
		};
		p->handle_user[tx] = tx;
		return 0;
	}
	status = script->txs[tx].status;
	if (status == TX_COMMITTED || status == TX_ABORTED)
		return fail_at(event, p, "T%" PRIu64 " has already %s; a retry needs a new number",
			       number, status == TX_COMMITTED ? "committed" : "aborted");
	if (event->kind == EVENT_BEGIN)
		return fail_at(event, p, "T%" PRIu64 " has already begun", number);
	if (status == TX_PENDING && event->kind != EVENT_COMMIT)
		return fail_at(event, p, "T%" PRIu64 " has asked to commit; only c%" PRIu64
			       " or c%" PRIu64 "(A) may follow", number, number, number);
	return 0;
}

static int parse_step(struct parser *p)
{
	uint64_t number;

	if (parse_tx_number(p, &number) || enter_tx(p, number))
		return -1;
	switch (p->event.kind) {
	case EVENT_BEGIN:
		return parse_begin(p);
	case EVENT_COMMIT:
		return parse_commit(p);
	case EVENT_ABORT:
		p->script->txs[p->event.tx].status = TX_ABORTED;
		return 0;
	default:
		return parse_access(p);
	}
}

static int parse_gc(struct parser *p)
{
	uint64_t count;

	if (!accept_open(p)) {
		p->event.answer = ANSWER_OPEN;
		return 0;
	}
	if (parse_digits(p, "a count of old versions", INT64_MAX, &count))
		return -1;
	p->event.value = count;
	return parse_close(p);
}

static int parse_order(struct parser *p)
{
	struct word word;
	int order;

	if (p->has_order || p->script->nr_events)
		return fail_at(&p->event, p, "order(...) may stand only once, before all events");
	if (!accept_open(p))
		return fail_expecting(p, "'('");
	if (parse_word(p, in_name, "real-time, handle or none", &word))
		return -1;
	order = find_word(word.text, order_names, NR_ORDERS);
	if (order < 0)
		return fail_at(&word, p, NOT_AN_ORDER, word.text);
	p->script->order = order;
	p->has_order = true;
	return parse_close(p);
}

static int parse_event(struct parser *p)
{
	static const char *const kinds[] = { "b", "r", "w", "c", "a", "gc" };
	struct script *script = p->script;
	struct word word;
	int kind;

	p->event = (struct event){ .tx = NIL, .line = p->in.line, .column = p->in.column };
	if (parse_word(p, is_ascii_letter, "an event such as r1(x,0)", &word))
		return -1;
	if (!strcasecmp(word.text, "order"))
		return parse_order(p);
	kind = find_word(word.text, kinds, ARRAY_SIZE(kinds));
	if (kind < 0)
		return fail_at(&word, p, NOT_AN_EVENT, word.text);
	p->event.kind = kind;
	if (kind == EVENT_GC ? parse_gc(p) : parse_step(p))
		return -1;
	script->events = grow(script->events, script->nr_events, sizeof(*script->events));
	script->events[script->nr_events++] = p->event;
	return 0;
}

int script_parse(const void *data, size_t size, struct script *script, struct input_error *error)
{
	struct parser p = { .script = script, .error = error };
	int ret = 0;

	*script = (struct script){};
	if (size > SCRIPT_MAX_BYTES)
		return input_fail(error, 0, 0, "too large: a file may have at most %d MiB",
				  SCRIPT_MAX_MIB);
	scan_start(&p.in, data, size);
	if (p.in.encoding == ENCODING_UTF32)
		return input_fail(error, 1, 1, "this is UTF-32; save the file as UTF-8");

	for (skip_gap(&p); !ret && p.in.c != SCAN_END; skip_gap(&p))
		ret = parse_event(&p);
	map_free(&p.numbers);
	map_free(&p.names);
	free(p.handle_user);
	if (ret)
		script_free(script);
	return ret;
}

static int load_fd(int fd, struct script *script, struct input_error *error)
{
	size_t size = 0, room = 0;
	char *data = NULL;
	struct stat st;
	ssize_t got;
	int ret;

	/* script_parse() refuses by the size alone, so a huge file need not be read. */
	if (!fstat(fd, &st) && S_ISREG(st.st_mode) && (size_t)st.st_size > SCRIPT_MAX_BYTES)
		return script_parse("", st.st_size, script, error);
	do {
		if (size == room) {
			room = room < SCRIPT_MAX_BYTES ? 2 * room ?: 4096 : room + 1;
			data = xreallocarray(data, room, 1);
		}
		got = read(fd, data + size, room - size);
		if (got > 0)
			size += got;
	} while ((got > 0 && size <= SCRIPT_MAX_BYTES) || (got < 0 && errno == EINTR));

	if (got < 0)
		ret = input_fail(error, 0, 0, "%s", strerror(errno));
	else
		ret = script_parse(data, size, script, error);
	free(data);
	return ret;
}

int script_load(const char *path, struct script *script, struct input_error *error)
{
	int fd, ret;

	if (!strcmp(path, "-"))
		return load_fd(STDIN_FILENO, script, error);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return input_fail(error, 0, 0, "%s", strerror(errno));
	ret = load_fd(fd, script, error);
	close(fd);
	return ret;
}
