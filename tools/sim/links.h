/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The physical network including the server, stored as adjacency lists. The simulator routes
 * traffic over these links to find the most congested one.
 */
#ifndef COOPSIM_LINKS_H
#define COOPSIM_LINKS_H

#include "cluster.h"

/* The bytes in the headers of Ethernet, IPv4, and TCP with timestamps. */
#define PACKET_HEADERS 66

/* One direction of a link. */
struct arc {
	u32 to;
	double bandwidth;
};

/* The vertices are numbered with the nodes first, then the switches, and the server last. */
struct links {
	u32 nr_nodes;
	u32 nr_vertices;
	u32 server;
	u32 *first;		/* the arcs of vertex v are first[v] to first[v + 1] - 1 */
	struct arc *arc;
};

#define for_each_arc(a, links, vertex) \
	for (u32 (a) = (links)->first[vertex]; (a) < (links)->first[(vertex) + 1]; (a)++)

/*
 * Build the network. If beside names a node, the server is linked to that node's switch, or to the
 * node itself if it has no switch. If beside is NULL, the server is linked to the centre of the
 * network: the switch whose farthest node is nearest, or such a node if there are no switches.
 */
void links_build(struct links *links, const struct cluster *cluster, const char *beside,
		 double server_bandwidth);
void links_free(struct links *links);

static inline u32 links_arcs(const struct links *links)
{
	return links->first[links->nr_vertices];
}

/* The arc that leaves the server. */
static inline const struct arc *links_uplink(const struct links *links)
{
	return &links->arc[links->first[links->server]];
}

/* The result of a breadth-first search. */
struct bfs {
	u32 *order;		/* the vertices, nearest first */
	u32 *hops;		/* each vertex's distance from the start */
};

struct bfs bfs_new(const struct links *links);
/* Search from all the vertices first to first + count - 1 at once. */
void bfs_run(struct bfs *bfs, const struct links *links, u32 first, u32 count);
void bfs_free(struct bfs *bfs);

#endif
