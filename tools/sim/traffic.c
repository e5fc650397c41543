// SPDX-License-Identifier: GPL-2.0
/*
 * Adds up the bytes between each pair of hosts during a run, including protocol headers. Routing
 * happens once, after the run, with one breadth-first search for each receiver.
 */
#include <stdlib.h>

#include "net/wire.h"
#include "traffic.h"

/* About what RPC and NFS 4 add to a READ or a WRITE, or to its reply. */
#define NFS_HEADERS	160

void traffic_init(struct traffic *traffic, u32 nr_nodes)
{
	size_t ends = nr_nodes + 1;

	*traffic = (struct traffic){
		.nr_nodes = nr_nodes, .bytes = zeroed(ends * ends, sizeof(u64)),
	};
}

void traffic_free(struct traffic *traffic)
{
	free(traffic->bytes);
}

static u64 *bytes_to(const struct traffic *traffic, size_t end)
{
	return traffic->bytes + end * (traffic->nr_nodes + 1);
}

void traffic_send(struct traffic *traffic, u16 from, u16 to, u64 bytes)
{
	u64 headers = from == SERVER || to == SERVER ? NFS_HEADERS : sizeof(struct coop_frame);
	u32 last = traffic->nr_nodes;

	if (from == to)
		return;
	/* Each message counts as one packet. */
	bytes_to(traffic, MIN(to, last))[MIN(from, last)] += PACKET_HEADERS + headers + bytes;
	traffic->messages++;
}

void traffic_call(struct traffic *traffic, u16 from, u16 to, u64 request, u64 reply)
{
	traffic_send(traffic, from, to, request);
	traffic_send(traffic, to, from, reply);
	traffic->calls += from != to;
}

/* Move the bytes that are pending at a vertex one hop closer to their receiver. */
static void forward_load(const struct links *links, const u32 *hops, u32 vertex, double *pending,
			 double *load)
{
	double bandwidth = 0, share;

	for_each_arc(a, links, vertex)
		if (hops[links->arc[a].to] < hops[vertex])
			bandwidth += links->arc[a].bandwidth;
	share = pending[vertex] / bandwidth;
	for_each_arc(a, links, vertex) {
		const struct arc *arc = &links->arc[a];

		if (hops[arc->to] < hops[vertex]) {
			load[a] += share * arc->bandwidth;
			pending[arc->to] += share * arc->bandwidth;
		}
	}
	pending[vertex] = 0;
}

static u32 vertex_of(const struct links *links, u32 end)
{
	return end < links->nr_nodes ? end : links->server;
}

double *traffic_route(const struct traffic *traffic, const struct links *links)
{
	double *pending = zeroed(links->nr_vertices, sizeof(*pending));
	double *load = zeroed(links_arcs(links), sizeof(*load));
	struct bfs bfs = bfs_new(links);

	for (u32 to = 0; to <= links->nr_nodes; to++) {
		const u64 *bytes = bytes_to(traffic, to);

		for (u32 from = 0; from <= links->nr_nodes; from++)
			pending[vertex_of(links, from)] = (double)bytes[from];
		bfs_run(&bfs, links, vertex_of(links, to), 1);
		for (u32 i = links->nr_vertices - 1; i; i--)
			if (pending[bfs.order[i]] > 0)
				forward_load(links, bfs.hops, bfs.order[i], pending, load);
	}
	bfs_free(&bfs);
	free(pending);
	return load;
}
