// SPDX-License-Identifier: GPL-2.0
/*
 * Turns messages and frames into events. A stream has one segment on the links at a time, so the
 * streams that share a link take turns, and a stream that is held up elsewhere leaves its share to
 * the others. That is about what TCP achieves. A small message waits for the segments that are
 * already booked on its links.
 */
#include "core/hash.h"
#include "net/wire.h"
#include "timed/transport.h"

struct packet {
	struct event event;
	struct endpoint *from;
	u32 to;
	u32 bytes;
	struct message *last;
	struct message first;
};

u64 transport_random(struct transport *transport, u64 most)
{
	return most ? coop_mix(transport->random++, 0) % (most + 1) : 0;
}

static u64 jitter(struct transport *transport)
{
	return transport_random(transport, transport->timing->jitter);
}

static void packet_arrives(struct event *event)
{
	struct packet *packet = container_of(event, struct packet, event);

	packet->first.deliver(&packet->first);
	for (struct message *next, *message = packet->first.next; message; message = next) {
		next = message->next;
		message->deliver(message);
		g_free(message);
	}
	g_free(packet);
}

void transport_flush(struct transport *transport)
{
	struct packet *packet = transport->open;
	u64 now = transport->clock.now, leaves, carried;

	if (!packet)
		return;
	transport->open = NULL;
	leaves = now + jitter(transport);
	packet->from->last_sent = MAX(leaves, packet->from->last_sent + 1);
	carried = ports_carry(&transport->ports, packet->from->vertex, packet->to, now,
			       packet->bytes);
	clock_schedule(&transport->clock, &packet->event,
		       MAX(carried, packet->from->last_sent) + transport->timing->latency);
}

void transport_send(struct transport *transport, struct endpoint *from, const struct endpoint *to,
		    const struct message *message, u32 bytes)
{
	struct packet *packet = transport->open;

	if (packet && packet->from == from && packet->to == to->vertex) {
		packet->last->next = g_new(struct message, 1);
		packet->last = packet->last->next;
	} else {
		transport_flush(transport);
		packet = g_new(struct packet, 1);
		*packet = (struct packet){
			.event = { packet_arrives, to->node }, .from = from, .to = to->vertex,
			.bytes = PACKET_HEADERS, .last = &packet->first,
		};
		transport->open = packet;
	}
	*packet->last = *message;
	packet->bytes += sizeof(struct coop_frame) + bytes;
}

static void drop_frame(struct stream *stream)
{
	struct frame *frame = stream->first;

	stream->first = frame->next;
	g_free(frame);
}

static void send_segment(struct stream *stream)
{
	struct transport *transport = stream->transport;
	u64 now = transport->clock.now, done;

	stream->segment = MIN(stream->first->end - stream->first->pos, SEGMENT_BYTES);
	done = ports_carry(&transport->ports, stream->from, stream->to, now, stream->segment);
	stream->waited += done - now;
	clock_schedule(&transport->clock, &stream->event, done);
}

/* A frame's latency passes before it takes the links, so that a segment needs only one event. */
static void stream_advance(struct event *event)
{
	struct stream *stream = container_of(event, struct stream, event);
	struct clock *clock = &stream->transport->clock;

	if (stream->segment) {
		stream->first->pos += stream->segment;
		stream->ops->receive(stream, stream->first, stream->segment);
		stream->segment = 0;
	}
	for (struct frame *frame; (frame = stream->first); drop_frame(stream)) {
		if (frame->ready > clock->now)
			return clock_schedule(clock, event, frame->ready);
		if (!frame->begun && stream->ops->begin && !stream->ops->begin(stream, frame))
			break;
		frame->begun = true;
		if (frame->pos < frame->end)
			return send_segment(stream);
	}
	stream->scheduled = false;
}

void stream_init(struct stream *stream, struct transport *transport, const struct stream_ops *ops,
		 const struct endpoint *from, const struct endpoint *to)
{
	*stream = (struct stream){
		.event = { stream_advance, to->node }, .transport = transport, .ops = ops,
		.from = from->vertex, .to = to->vertex,
	};
}

void stream_send(struct stream *stream, const struct frame *frame)
{
	struct transport *transport = stream->transport;
	struct frame *copy = g_new(struct frame, 1);

	*copy = *frame;
	copy->ready = transport->clock.now + jitter(transport) + transport->timing->latency;
	if (stream->first)
		stream->last->next = copy;
	else
		stream->first = copy;
	stream->last = copy;
	if (!stream->scheduled)
		clock_schedule(&transport->clock, &stream->event, copy->ready);
	stream->scheduled = true;
}

void stream_reset(struct stream *stream)
{
	while (stream->first)
		drop_frame(stream);
	stream->segment = 0;
	stream->waited = 0;
}
