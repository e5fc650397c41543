// SPDX-License-Identifier: GPL-2.0
/* Answering a peer's READ from the page cache, or parking it on a fetch that is in flight. */
#include "inode/folio.h"
#include "inode/sums.h"
#include "read/fetch.h"
#include "read/follow.h"
#include "trace.h"

/*
 * Check that the pages are verified, or not relabelled, if @read demands that. Relabelled pages
 * must expire on the peer when they do here, so @expiry_ms is set to the time that they have left.
 */
static bool satisfies(struct coop_object *obj, const struct coop_read *read, u32 *expiry_ms)
{
	guard(spinlock)(&obj->lock);
	if ((le32_to_cpu(read->flags) & COOP_READ_VERIFIED) &&
	    !coop_object_verified(obj, &obj->state.version))
		return false;
	*expiry_ms = obj->relabelled ? jiffies_to_msecs(coop_until(obj->relabel_expiry)) : 0;
	return !obj->relabelled ||
	       (*expiry_ms && !(le32_to_cpu(read->flags) & COOP_READ_NO_RELABELLED));
}

/*
 * Add the checksums of the pages in @msg. The transport makes its own for a range that does not
 * consist of whole units, which no node asks for.
 */
static bool add_sums(struct coop_object *obj, struct coop_msg *msg, const struct coop_read *read)
{
	u64 pos = le64_to_cpu(read->pos), end = pos + le32_to_cpu(read->len);
	unsigned int i, unit = 0;

	if (!coop_object_keeps_sums(obj) || !IS_ALIGNED(pos, COOP_SUM_UNIT) ||
	    (!IS_ALIGNED(end, COOP_SUM_UNIT) && end != le64_to_cpu(read->version.size)))
		return true;
	coop_sums_reserve(obj, pos >> COOP_BLOCK_SHIFT);
	msg->sums = kmalloc_array(COOP_SUMS_MAX, sizeof(*msg->sums), GFP_NOFS | __GFP_NOWARN);
	for (i = 0; msg->sums && i < msg->nr_data; i++) {
		if (!coop_sums_get(obj, &msg->data[i], msg->sums + unit))
			return false;
		unit += msg->data[i].bv_len / COOP_SUM_UNIT;
	}
	return msg->sums;
}

/* Attach all of the requested pages to @msg by reference, or attach none and return false. */
static bool lend(struct coop_object *obj, struct coop_msg *msg, const struct coop_read *read)
{
	struct coop_version version = coop_version_from_wire(&read->version);
	u32 done, n, expiry_ms, len = le32_to_cpu(read->len);
	u64 pos = le64_to_cpu(read->pos);

	guard(rwsem_read)(&obj->change_sem);
	if (!coop_object_has(obj, &version))
		return false;
	for (done = 0; done < len; done += n) {
		struct folio *folio = coop_folio_lend(obj->inode.i_mapping,
						      (pos + done) >> PAGE_SHIFT);
		size_t offset;

		if (!folio)
			break;
		offset = offset_in_folio(folio, pos + done);
		n = min_t(size_t, folio_size(folio) - offset, len - done);
		bvec_set_folio(&msg->data[msg->nr_data++], folio, n, offset);
	}
	/* Check again: a new commit may have cleaned a page, though it cannot have ended yet. */
	if (done == len && add_sums(obj, msg, read) && coop_object_has(obj, &version) &&
	    satisfies(obj, read, &expiry_ms)) {
		msg->data_len = len;
		coop_body_init(msg, struct coop_read_reply)->expiry_ms = cpu_to_le32(expiry_ms);
		return true;
	}
	coop_msg_put_pages(msg);
	return false;
}

bool coop_serve_whole_file(struct coop_request *request, const struct coop_view *view,
			   const struct coop_file_id *file, const struct coop_version *version,
			   u32 *expiry_ms)
{
	struct coop_read read = {
		.version = coop_version_to_wire(version), .len = cpu_to_le32(version->size),
		.flags = cpu_to_le32(COOP_READ_VERIFIED),
	};
	struct coop_object *objects[COOP_MOUNTS_MAX];
	struct coop_node *node = request->owner;
	struct coop_msg *msg = &request->msg;
	unsigned int i, nr;

	msg->data = kmalloc_array(DIV_ROUND_UP(version->size, PAGE_SIZE), sizeof(*msg->data),
				  GFP_KERNEL);
	nr = msg->data ? coop_objects_find(&node->objects, file, objects) : 0;
	for (i = 0; i < nr; i++)
		if (coop_object_served(objects[i], view) && lend(objects[i], msg, &read))
			break;
	coop_objects_put(objects, nr);
	if (i == nr)
		return false;
	*expiry_ms = le32_to_cpu(((struct coop_read_reply *)msg->body)->expiry_ms);
	return true;
}

static bool has_later(struct coop_object *obj, const struct coop_version *version)
{
	guard(spinlock)(&obj->lock);
	return coop_version_later(&obj->state.version, version);
}

/* Send the request's bytes up to offset @end of the block if possible, and shorten the request. */
static void send_part(struct coop_object *obj, struct coop_request *request, u32 end)
{
	struct coop_read *rest = coop_request_body(request), read = *rest;
	u32 len = end - le64_to_cpu(read.pos) % COOP_BLOCK_SIZE;
	struct coop_request *part = len < le32_to_cpu(read.len) ? coop_request_part(request) : NULL;

	if (!part)
		return;
	read.len = cpu_to_le32(len);
	/* Only the last part's expiry time is sure to arrive, so this part must not need one. */
	read.flags |= cpu_to_le32(COOP_READ_NO_RELABELLED);
	part->msg.data = kmalloc_array(COOP_BLOCK_PAGES, sizeof(*part->msg.data), GFP_KERNEL);
	if (!part->msg.data || !lend(obj, &part->msg, &read))
		return coop_request_free(part);
	le64_add_cpu(&rest->pos, len);
	le32_add_cpu(&rest->len, -len);
	coop_follow_describe(obj, (void *)part->msg.body);
	coop_count(request->owner, COOP_BYTES_SERVED, len);
	coop_reply_with_body(part, COOP_PART);
}

/* Returns true if the request has been parked or referred. */
static bool follow_fetch(struct coop_object *obj, const struct coop_view *view,
			 struct coop_request *request)
{
	const struct coop_read *read = coop_request_body(request);
	u32 flags = le32_to_cpu(read->flags), len = le32_to_cpu(read->len), filled = U32_MAX;
	struct coop_node *node = request->owner;
	u64 pos = le64_to_cpu(read->pos);
	bool first = !request->waited;
	enum coop_parked parked;

	request->takes_reasons = flags & COOP_READ_PARTS;
	/* A node with a serve-rate sends no parts, because the pacer could refuse one of them. */
	if ((flags & COOP_READ_PARTS) && !(flags & COOP_READ_NO_DATA) &&
	    !READ_ONCE(node->tuning.serve_rate))
		filled = pos % COOP_BLOCK_SIZE;
	while ((parked = coop_follow_park(obj, view, request, &filled)) == COOP_PARTLY_FILLED)
		send_part(obj, request, filled);
	if (parked == COOP_SENT_ON)
		coop_reply_with_body(request, COOP_REFERRED);
	if (parked == COOP_PARKED && first) {
		trace_coopfs_serve(&obj->inode, pos, len, "waits");
		coop_count(node, COOP_SERVE_WAITED, 1);
	}
	return parked != COOP_NO_FETCH;
}

/* Returns true if the request was answered or parked, and false if @obj cannot serve it. */
static bool read_from(struct coop_object *obj, const struct coop_view *view,
		      struct coop_request *request)
{
	const struct coop_read *read = coop_request_body(request);
	struct coop_version version = coop_version_from_wire(&read->version);
	bool no_data = le32_to_cpu(read->flags) & COOP_READ_NO_DATA;
	u64 pos;
	u32 len;

	/* The asker's copy is stale and needs no rescue. Answering OK also keeps our signpost. */
	if (no_data && has_later(obj, &version))
		goto no_need;
	if (!coop_object_has(obj, &version))
		return false;
	if (!no_data)
		coop_note_company(obj);
	/* Look for a fetch before the pages, or a fetch that ends in between would be missed. */
	if (follow_fetch(obj, view, request))
		return true;
	pos = le64_to_cpu(read->pos);
	len = le32_to_cpu(read->len);
	if (no_data && coop_folios_cover(obj->inode.i_mapping, pos, len))
		goto no_need;
	if (no_data || !lend(obj, &request->msg, read))
		return false;
	if (request->waited)
		((struct coop_read_reply *)request->msg.body)->waited_ms =
			cpu_to_le32(jiffies_to_msecs(jiffies - request->arrived) + 1);
	coop_follow_describe(obj, coop_request_body(request));
	trace_coopfs_serve(&obj->inode, pos, len, "sent");
	coop_reply_paced(request, true);
	return true;
no_need:
	coop_reply_empty(request, COOP_OK);
	return true;
}

static bool read_from_any(struct rhltable *table, struct coop_request *request,
			  const struct coop_view *view)
{
	const struct coop_read *read = coop_request_body(request);
	struct coop_object *objects[COOP_MOUNTS_MAX];
	unsigned int i, nr = coop_objects_find(table, &read->file, objects);

	for (i = 0; i < nr; i++)
		if (coop_object_served(objects[i], view) && read_from(objects[i], view, request))
			break;
	coop_objects_put(objects, nr);
	return i < nr;
}

void coop_serve_read(struct coop_request *request, struct coop_view *view)
{
	const struct coop_read *read = coop_request_body(request);
	struct coop_node *node = request->owner;
	struct coop_msg *msg = &request->msg;

	if (!coop_run_valid(le64_to_cpu(read->version.size), le64_to_cpu(read->pos),
			    le32_to_cpu(read->len)))
		return coop_reply(request, COOP_MALFORMED);
	if (!msg->data)
		msg->data = kmalloc_array(COOP_BLOCK_PAGES, sizeof(*msg->data), GFP_KERNEL);
	if (msg->data && (read_from_any(&node->objects, request, view) ||
			  read_from_any(&node->cache_only, request, view)))
		return;
	trace_coopfs_serve(NULL, le64_to_cpu(read->pos), le32_to_cpu(read->len), "miss");
	coop_count(node, COOP_SERVE_MISSED, 1);
	coop_reply(request, COOP_MISS);
}
