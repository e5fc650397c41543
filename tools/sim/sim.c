// SPDX-License-Identifier: GPL-2.0
/*
 * Plays a script and models what each node does locally: cache hits, the choice between fetching
 * pages and copying a block, and eviction. It calls the strategy whenever other nodes are involved.
 */
#include <stdlib.h>

#include "sim.h"

static void block_free(void *record)
{
	struct block *block = record;

	g_hash_table_destroy(block->copies);
	free(block);
}

void sim_init(struct sim *sim, const struct strategy *strategy, const struct cluster *cluster,
	      u64 memory, u32 seed)
{
	const struct coop_tree *tree = &cluster->tree;

	*sim = (struct sim){
		.strategy = strategy,
		.cluster = cluster,
		.tree = tree,
		.copy_cost = cluster->config.copy_cost,
		.memory = zeroed(tree->nr_nodes, sizeof(*sim->memory)),
		.blocks = records_new(block_free),
		.signposts = nested_new(),
		.subscribers = nested_new(),
	};
	for (u16 i = 0; i < tree->nr_nodes; i++)
		memory_init(&sim->memory[i], memory, cluster->config.eviction,
			    coop_mix(tree->id[i], seed));
	traffic_init(&sim->traffic, tree->nr_nodes);
	edges_init(&sim->edges, tree);
}

void sim_free(struct sim *sim)
{
	edges_free(&sim->edges);
	traffic_free(&sim->traffic);
	for (u16 i = 0; i < sim->tree->nr_nodes; i++)
		memory_free(&sim->memory[i]);
	free(sim->memory);
	g_hash_table_destroy(sim->subscribers);
	g_hash_table_destroy(sim->signposts);
	g_hash_table_destroy(sim->blocks);
}

static struct block *sim_block(struct sim *sim, const struct request *request)
{
	struct block *block = records_get(sim->blocks, request->key.id, sizeof(*block));

	if (!block->copies)
		block->copies = by_vertex_new(free);
	block->extent = request->key.extent;
	block->len = request->block_len;
	return block;
}

struct coop_rules sim_rules(const struct sim *sim, const struct block *block)
{
	u32 pages = DIV_ROUND_UP(block->len, PAGE_BYTES);

	return (struct coop_rules){ coop_cost_scaled(sim->copy_cost, pages, BLOCK_PAGES), true };
}

/* Find or create a node's copy of a block. The caller must add pages to a new copy. */
static struct copy *get_copy(struct sim *sim, struct block *block, u16 node)
{
	struct copy *copy = by_vertex_get(block->copies, node, sizeof(*copy));

	if (!copy->block) {
		copy->block = block;
		copy->node = node;
		copy->edge = coop_edge_start(sim_rules(sim, block));
	}
	return copy;
}

void sim_transfer(struct sim *sim, u16 node, u16 source, const struct block *block, u64 pages)
{
	u32 bytes = pages_bytes(pages, block->len);

	edges_carry(&sim->edges, source, node, bytes);
	if (source == SERVER) {
		traffic_call(&sim->traffic, node, SERVER, 0, bytes);
		sim->stats.server_read += bytes;
	} else {
		traffic_call(&sim->traffic, node, source, sizeof(struct coop_read),
			     sizeof(struct coop_read_reply) + bytes);
	}
}

void sim_keep(struct sim *sim, u16 node, u16 source, struct block *block, u64 pages)
{
	struct copy *copy = get_copy(sim, block, node);

	copy->chain = 1 + (source == SERVER ? 0 : block_copy(block, source)->chain);
	sim->stats.chain = MAX(sim->stats.chain, copy->chain);
	memory_fill(&sim->memory[node], copy, pages, coop_fetch_cost(sim->tree, node, source));
}

void sim_trim(struct sim *sim, u16 node)
{
	struct memory *memory = &sim->memory[node];
	struct copy *victim;

	while (!memory_has_room(memory, 0) && (victim = memory_victim(memory))) {
		if (sim->strategy->evict)
			sim->strategy->evict(sim, victim);
		else
			memory_drop(memory, victim, ALL_PAGES);
	}
}

void sim_outdate(struct sim *sim, const struct access *write, outdated_fn *visit, void *context)
{
	for (u64 i = 0; i < access_requests(write); i++) {
		struct request request = access_request(write, i);
		GList *copies = g_hash_table_get_values(sim_block(sim, &request)->copies);

		for (GList *link = copies; link; link = link->next) {
			struct copy *copy = link->data;

			if (copy->node != write->node)
				visit(sim, copy, pages_touched(request.start, request.end),
				      context);
		}
		g_list_free(copies);
	}
}

/* Fill the gaps in a set of pages, because one message can ask for only one contiguous range. */
static u64 span(u64 pages)
{
	return GENMASK_ULL(63 - __builtin_clzll(pages), __builtin_ctzll(pages));
}

/* Handle a cache miss. The node's counters choose between the missing pages and the whole block. */
static void miss(struct sim *sim, struct copy *copy, u64 missing, bool streaming)
{
	struct block *block = copy->block;
	struct coop_rules rules = sim_rules(sim, block);
	u64 calls = sim->traffic.calls, pages;
	bool large = pages_count(missing) >= BLOCK_PAGES / 2;
	u16 source;

	if (copy->edge.copy[COOP_NEAR])
		copy->edge = coop_edge_start(rules);
	coop_edge_read(&copy->edge, rules, COOP_NEAR,
		       streaming || large ? BLOCK_PAGES : pages_count(missing));
	for (;;) {
		bool whole = copy->edge.copy[COOP_NEAR];

		if (whole || streaming)
			missing = pages_touched(0, block->len) & ~copy->pages;
		pages = span(missing);
		source = sim->strategy->fetch(sim, copy->node, block, pages, whole);
		if (source != COOP_COPY)
			break;
		coop_edge_read(&copy->edge, rules, COOP_NEAR, rules.cost);
	}

	if (!copy->edge.copy[COOP_NEAR])
		edges_refetch(&sim->edges, source, copy->node,
			      pages_bytes(pages & ~missing, block->len));
	sim->stats.fetches++;
	sim->stats.fetch_calls += sim->traffic.calls - calls;
	sim->stats.fetched += pages_bytes(pages, block->len);
	sim_keep(sim, copy->node, source, block, missing);
}

static void read_block(struct sim *sim, const struct access *access, const struct request *request)
{
	struct copy *copy = get_copy(sim, sim_block(sim, request), access->node);
	u64 pages = pages_touched(request->start, request->end);

	if (pages & ~copy->pages)
		miss(sim, copy, pages & ~copy->pages, access->streaming);
	else
		memory_hit(&sim->memory[access->node], copy);
	coop_edge_hit(&copy->edge, sim_rules(sim, copy->block), pages);
	sim->stats.read += request->end - request->start;
}

/* The writer caches the pages that it has overwritten completely, and adds no signpost to them. */
static void write_block(struct sim *sim, const struct access *access, const struct request *request)
{
	u32 end = request->end == request->block_len ? request->end + PAGE_BYTES - 1 : request->end;
	u64 pages = pages_covered(request->start, end);

	if (pages)
		memory_fill(&sim->memory[access->node],
			    get_copy(sim, sim_block(sim, request), access->node), pages,
			    coop_fetch_cost(sim->tree, access->node, SERVER));
}

static void play(struct sim *sim, const struct access *access)
{
	if (sim->strategy->use)
		sim->strategy->use(sim, access);
	if (access->write) {
		traffic_call(&sim->traffic, access->node, SERVER, access->len, 0);
		edges_carry(&sim->edges, access->node, SERVER, access->len);
		sim->stats.server_written += access->len;
		sim->strategy->commit(sim, access);
	}
	for (u64 i = 0; i < access_requests(access); i++) {
		struct request request = access_request(access, i);

		(access->write ? write_block : read_block)(sim, access, &request);
		sim_trim(sim, access->node);
	}
}

void sim_play(struct sim *sim, const struct script *script)
{
	for (size_t i = 0; i < script->count; i++)
		play(sim, &script->access[i]);
}
