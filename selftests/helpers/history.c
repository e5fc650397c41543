// SPDX-License-Identifier: GPL-2.0
/*
 * history urgent|strong COMMITS PAUSE_MS PATH PATH PATH PATH
 * history quasi COMMITS PAUSE_MS PATH PATH PATH PATH VERSIONS AGE_MS
 * history unhealthy COMMITS PAUSE_MS PATH PATH PATH PATH LEASE_MS
 *
 * The paths are one file of zeroes, of at least 300 KiB, on four nodes. Writers
 * each make COMMITS commits, up to PAUSE_MS apart, while readers read. Every
 * operation's start, end and value is recorded, and judged at the end. Prints JSON.
 */
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "helper.h"
#include "history.h"

/* A value is written as a run of words, each the number and its complement. */
struct layout {
	off_t first;
	size_t words;
};

/* Urgent's cells share a page. Quasi's span pages, and one of them two blocks. */
static const struct layout small_cells = { 4096, 1 }, large_cells = { 250 << 10, 1280 };

static struct layout layout;
static struct history history;
static char **paths;
static uint64_t commits, pause_us;
static atomic_int writers_left;

static struct event *record(struct events *events, uint64_t start)
{
	if (!(events->nr & (events->nr - 1))) {
		events->event = reallocarray(events->event, 2 * events->nr + 1, sizeof(struct event));
		if (!events->event)
			errx(1, "out of memory");
	}
	events->event[events->nr] = (struct event){ .start = start, .end = now_ns() };
	return &events->event[events->nr++];
}

static size_t cell_bytes(void)
{
	return 8 * layout.words;
}

static void write_cell(int fd, long cell, uint32_t value)
{
	uint64_t *words = zalloc(cell_bytes());

	for (size_t i = 0; i < layout.words; i++)
		words[i] = value ? (uint64_t)~value << 32 | value : 0;
	must(pwrite(fd, words, cell_bytes(), layout.first + cell * (off_t)cell_bytes()));
	free(words);
}

static void decode(uint32_t *values, const volatile uint64_t *words)
{
	for (int cell = 0; cell < NODES; cell++, words += layout.words) {
		uint64_t word = words[0];

		values[cell] = !word || word >> 32 == (uint32_t)~word ? (uint32_t)word : TORN;
		for (size_t i = 1; i < layout.words; i++)
			if (words[i] != word)
				values[cell] = TORN;
	}
}

static void read_cells(uint32_t *values, int fd)
{
	uint64_t *words = zalloc(NODES * cell_bytes());

	if ((size_t)must(pread(fd, words, NODES * cell_bytes(), layout.first)) != NODES * cell_bytes())
		errx(1, "the file is too short");
	decode(values, words);
	free(words);
}

static const char *map_cells(int fd)
{
	return must_map(layout.first + NODES * cell_bytes(), PROT_READ, fd);
}

static uint64_t seed(void)
{
	const char *text = getenv("COOPFS_SEED");

	return text ? number(text) * 2 * NODES : 0;
}

static void rest(uint64_t *state, uint64_t most_us)
{
	usleep(random_below(state, most_us + 1));
}

static void *committer(void *arg)
{
	long node = (char **)arg - paths;
	int fd = (int)must(open(paths[node], O_WRONLY));
	uint64_t state = seed() + node;

	for (uint32_t value = 1; !enough(value - 1, commits); value++) {
		uint64_t start = now_ns();

		write_cell(fd, node, value);
		must(fsync(fd));
		record(&history.writes[node], start);
		rest(&state, pause_us);
	}
	must(close(fd));
	writers_left--;
	return NULL;
}

static void *urgent_reader(void *arg)
{
	long node = (char **)arg - paths;
	int fd = (int)must(open(paths[node], O_RDONLY));
	const char *map = map_cells(fd);
	uint64_t state = seed() + NODES + node;

	while (writers_left) {
		uint64_t start = now_ns();
		uint32_t values[NODES];

		if (random_below(&state, 2))
			read_cells(values, fd);
		else
			decode(values, (const uint64_t *)(map + layout.first));
		memcpy(record(&history.reads[node], start)->value, values, sizeof(values));
		rest(&state, 10000);
	}
	return NULL;
}

/* Looks twice, the second time through a mapping, with commits in between. */
static void *opening_reader(void *arg)
{
	long node = (char **)arg - paths;
	bool strong = history.versions == UINT64_MAX;
	uint64_t state = seed() + NODES + node;

	while (writers_left) {
		uint64_t start = now_ns();
		int fd = (int)must(open(paths[node], O_RDONLY));
		struct event *e = record(&history.reads[node], strong ? now_ns() : start);
		uint32_t again[NODES];
		const char *map;

		read_cells(e->value, fd);
		rest(&state, 20000);
		map = map_cells(fd);
		decode(again, (const uint64_t *)(map + layout.first));
		e->mixed = memcmp(again, e->value, sizeof(again));
		must(munmap((void *)map, layout.first + NODES * cell_bytes()));
		if (strong)
			e->end = now_ns();
		must(close(fd));
		rest(&state, strong ? 4 * pause_us : 5000);
	}
	return NULL;
}

/* The cell passes through a wrong value, which nobody else may see. */
static void *strong_writer(void *arg)
{
	long node = (char **)arg - paths;
	uint64_t state = seed() + node;

	for (uint64_t i = 0; !enough(i, commits); i++) {
		int fd = (int)must(open(paths[node], O_RDWR));
		uint64_t start = now_ns();
		uint32_t values[NODES];

		read_cells(values, fd);
		write_cell(fd, 0, 1000000);
		must(fsync(fd));
		write_cell(fd, 0, values[0] + 1);
		record(&history.writes[node], start)->value[0] = values[0];
		must(close(fd));
		rest(&state, pause_us);
	}
	writers_left--;
	return NULL;
}

static const struct mode {
	const char *name;
	const struct layout *layout;
	void *(*writer)(void *node), *(*reader)(void *node);
	unsigned int writers, readers;	/* a bit for each node */
	void (*judge)(const struct history *h, struct verdict *v);
	int nr_bounds;
} modes[] = {
	{ "urgent", &small_cells, committer, urgent_reader, 0xf, 0xf, judge_urgent, 0 },
	{ "unhealthy", &small_cells, committer, urgent_reader, 0xf, 0xf, judge_unhealthy, 1 },
	/*
	 * Writers and readers are on different nodes, because a node always sees its own commits
	 * and a process cannot wait for itself.
	 */
	{ "quasi", &large_cells, committer, opening_reader, 0x3, 0xc, judge_quasi, 2 },
	{ "strong", &large_cells, strong_writer, opening_reader, 0x3, 0xc, judge_strong, 0 },
};

static void run(const struct mode *mode)
{
	pthread_t threads[2 * NODES];
	int nr = 0;

	writers_left = __builtin_popcount(mode->writers);
	for (int n = 0; n < NODES; n++)
		if ((mode->readers >> n & 1 &&
		     pthread_create(&threads[nr++], NULL, mode->reader, &paths[n])) ||
		    (mode->writers >> n & 1 &&
		     pthread_create(&threads[nr++], NULL, mode->writer, &paths[n])))
			errx(1, "cannot start a thread");
	while (nr)
		pthread_join(threads[--nr], NULL);
}

int main(int argc, char **argv)
{
	const struct mode *mode = NULL;
	struct verdict v = { 0 };

	for (size_t i = 0; argc > 1 && i < sizeof(modes) / sizeof(*modes); i++)
		if (!strcmp(argv[1], modes[i].name))
			mode = &modes[i];
	if (!mode || argc != 4 + NODES + mode->nr_bounds)
		errx(2, "wrong arguments; see the top of history.c");
	layout = *mode->layout;
	commits = number(argv[2]);
	pause_us = 1000 * number(argv[3]);
	paths = argv + 4;
	history.versions = UINT64_MAX;
	if (mode->nr_bounds == 2)
		history.versions = number(argv[argc - 2]);
	if (mode->nr_bounds)
		history.age_ns = 1000000 * number(argv[argc - 1]);

	run(mode);
	mode->judge(&history, &v);
	for (int n = 0; n < NODES; n++) {
		v.reads += history.reads[n].nr;
		v.writes += history.writes[n].nr;
	}
	printf("{\"reads\": %zu, \"writes\": %zu, \"violations\": %zu, \"most_behind\": %lu, \"oldest_ms\": %lu}\n",
	       v.reads, v.writes, v.violations, v.most_behind, v.oldest_ns / 1000000);
	return 0;
}
