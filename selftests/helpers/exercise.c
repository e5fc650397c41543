// SPDX-License-Identifier: GPL-2.0
/*
 * exercise [-o|-x] SEED OPERATIONS SERVER_PATH PATH...
 *
 * The paths are one new file on different nodes. Random operations, from a node
 * that keeps changing, are checked against a model in memory. A node commits
 * before another takes over; descriptors and mappings stay open. With -o, a node
 * opens the file afresh when it takes over, as it must in an unhealthy cluster.
 * With -x, only one descriptor is open at a time, as the read mode "strong" needs.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#include "helper.h"

/* Five blocks, the last one short. */
#define SIZE_MAX_BYTES	((size_t)1200 << 10)
#define TRAIL		24

static struct node {
	const char *path;
	int fd;
	char *map;
} nodes[NODES_MAX], *node;

static char model[SIZE_MAX_BYTES], buffer[SIZE_MAX_BYTES];
static size_t size;
static uint64_t state, step;
static bool dirty, exclusive;

static struct {
	const char *name;
	long node;
	size_t pos, len;
} trail[TRAIL];

static size_t below(size_t limit)
{
	return random_below(&state, limit);
}

static void fail(const char *what, size_t got, size_t expected)
{
	for (uint64_t i = step < TRAIL ? 0 : step - TRAIL + 1; i <= step; i++)
		fprintf(stderr, "%lu: node %ld %s pos %zu len %zu\n", i, trail[i % TRAIL].node,
			trail[i % TRAIL].name, trail[i % TRAIL].pos, trail[i % TRAIL].len);
	errx(1, "%s is %zu, not %zu", what, got, expected);
}

static void compare(const char *bytes, size_t pos, size_t len)
{
	char what[48];
	size_t i = 0;

	if (!memcmp(bytes, model + pos, len))
		return;
	while (i + 1 < len && bytes[i] == model[pos + i])
		i++;
	snprintf(what, sizeof(what), "byte %zu", pos + i);
	fail(what, (uint8_t)bytes[i], (uint8_t)model[pos + i]);
}

static size_t within_file(size_t pos, size_t len)
{
	return pos < size ? MIN(len, size - pos) : 0;
}

static void new_bytes(size_t pos, size_t len)
{
	for (size_t i = 0; i < len; i++)
		model[pos + i] = (char)(1 + (step + i) % 255);
	dirty |= len > 0;
}

static void open_node(struct node *n)
{
	n->fd = (int)must(open(n->path, O_RDWR));
	n->map = must_map(SIZE_MAX_BYTES, PROT_READ | PROT_WRITE, n->fd);
}

static void close_node(struct node *n)
{
	must(munmap(n->map, SIZE_MAX_BYTES));
	must(close(n->fd));
}

/* Read or write through a descriptor that is opened for just that. */
static void with_new_fd(int flags, void (*use)(int fd, size_t pos, size_t len), size_t pos,
			size_t len)
{
	int fd;

	if (exclusive)
		close_node(node);
	fd = (int)must(open(node->path, flags));
	use(fd, pos, len);
	must(close(fd));
	if (exclusive)
		open_node(node);
}

static void read_through(int fd, size_t pos, size_t len)
{
	size_t got = must(pread(fd, buffer, len, (off_t)pos));

	if (got != within_file(pos, len))
		fail("the length read", got, within_file(pos, len));
	compare(buffer, pos, got);
}

static void do_read(size_t pos, size_t len)
{
	read_through(node->fd, pos, len);
}

/* Under "quasi", only a descriptor that is open for reading alone is pinned to a version. */
static void do_read_only(size_t pos, size_t len)
{
	with_new_fd(O_RDONLY, read_through, pos, len);
}

/*
 * This starts at a page. On Linux 6.1, even plain NFS gives wrong bytes for a direct read that
 * starts inside a page and crosses holes in a file of the server's tmpfs.
 */
static void do_direct_read(size_t pos, size_t len)
{
	with_new_fd(O_RDONLY | O_DIRECT, read_through, pos - pos % getpagesize(), len);
}

static void do_mapped_read(size_t pos, size_t len)
{
	compare(node->map + pos, pos, within_file(pos, len));
}

static void write_through(int fd, size_t pos, size_t len)
{
	size_t got;

	new_bytes(pos, len);
	got = must(pwrite(fd, model + pos, len, (off_t)pos));
	if (got != len)
		fail("the length written", got, len);
	size = MAX(size, pos + len);
}

static void do_write(size_t pos, size_t len)
{
	write_through(node->fd, pos, len);
}

static void do_direct_write(size_t pos, size_t len)
{
	with_new_fd(O_WRONLY | O_DIRECT, write_through, pos, len);
}

static void do_mapped_write(size_t pos, size_t len)
{
	len = within_file(pos, len);
	new_bytes(pos, len);
	memcpy(node->map + pos, model + pos, len);
}

static void do_truncate(size_t pos, size_t len)
{
	must(ftruncate(node->fd, (off_t)(pos + len)));
	size = pos + len;
	memset(model + size, 0, sizeof(model) - size);
}

static void do_punch(size_t pos, size_t len)
{
	int mode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;

	if (!fallocate(node->fd, mode, (off_t)pos, (off_t)len))
		memset(model + pos, 0, len);
	else if (errno != EOPNOTSUPP)
		err(1, "fallocate");
}

static void do_stat(size_t pos __attribute__((unused)), size_t len __attribute__((unused)))
{
	struct stat st;

	must(fstat(node->fd, &st));
	if ((size_t)st.st_size != size)
		fail("the size", st.st_size, size);
}

static void do_evict(size_t pos, size_t len)
{
	must(madvise(node->map, SIZE_MAX_BYTES, MADV_DONTNEED));
	posix_fadvise(node->fd, (off_t)pos, (off_t)len, POSIX_FADV_DONTNEED);
}

static void do_reopen(size_t pos __attribute__((unused)), size_t len __attribute__((unused)))
{
	close_node(node);
	open_node(node);
}

static const struct operation {
	const char *name;
	void (*run)(size_t pos, size_t len);
	size_t percent;
} operations[] = {
	{ "read", do_read, 25 }, { "mapped read", do_mapped_read, 20 },
	{ "read only", do_read_only, 3 }, { "direct read", do_direct_read, 2 },
	{ "write", do_write, 20 }, { "mapped write", do_mapped_write, 10 },
	{ "stat", do_stat, 6 }, { "truncate", do_truncate, 4 }, { "punch", do_punch, 4 },
	{ "direct write", do_direct_write, 2 }, { "evict", do_evict, 2 }, { "reopen", do_reopen, 2 },
};

static void one_step(void)
{
	static const size_t scales[] = { 16, 16, 5000, 5000, 30000, 400000 };
	const struct operation *op = operations;
	static size_t pos;
	size_t len;

	for (size_t dice = below(100); dice >= op->percent; op++)
		dice -= op->percent;
	/* Stay near the last place half of the time, so that reads meet writes. */
	if (below(2))
		pos = below(SIZE_MAX_BYTES);
	else
		pos -= MIN(pos, below(64));
	len = 1 + below(MIN(SIZE_MAX_BYTES - pos, scales[step % 6]));
	trail[step % TRAIL] = (typeof(trail[0])){ op->name, node - nodes, pos, len };
	op->run(pos, len);
}

static void commit(void)
{
	if (dirty)
		must(fsync(node->fd));
	dirty = false;
}

static void hand_over(struct node *next, bool reopening)
{
	commit();
	if (exclusive) {
		close_node(node);
		open_node(next);
	}
	node = next;
	if (reopening)
		do_reopen(0, 0);
}

int main(int argc, char **argv)
{
	bool reopening = argc > 1 && !strcmp(argv[1], "-o");
	int nr_nodes, server;
	uint64_t steps;

	exclusive = argc > 1 && !strcmp(argv[1], "-x");
	nr_nodes = argc - 4 - reopening - exclusive;
	argv += reopening + exclusive;
	if (nr_nodes < 1 || nr_nodes > NODES_MAX)
		errx(2, "usage: exercise [-o|-x] SEED OPERATIONS SERVER_PATH PATH...");
	state = number(argv[1]);
	steps = number(argv[2]);
	server = (int)must(open(argv[3], O_RDONLY | O_CREAT | O_EXCL, 0644));
	for (int n = 0; n < nr_nodes; n++) {
		nodes[n].path = argv[4 + n];
		if (!n || !exclusive)
			open_node(&nodes[n]);
	}
	for (node = nodes; !enough(step, steps); step++) {
		if (!below(3))
			hand_over(&nodes[below(nr_nodes)], reopening);
		one_step();
	}
	commit();
	step--;
	read_through(server, 0, SIZE_MAX_BYTES);
	printf("%lu\n", step + 1);
	return 0;
}
