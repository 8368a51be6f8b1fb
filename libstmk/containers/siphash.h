/* SPDX-License-Identifier: MIT */
/*
 * SipHash-1-3, after Aumasson and Bernstein, "SipHash: a fast short-input PRF". Who
 * chooses keys without knowing the seed cannot make them collide.
 */
#ifndef STMK_CONTAINERS_SIPHASH_H
#define STMK_CONTAINERS_SIPHASH_H

#include <endian.h>
#include <stdint.h>
#include <string.h>

static inline uint64_t sip_rotate(uint64_t word, unsigned int bits)
{
	return word << bits | word >> (64 - bits);
}

static inline void sip_round(uint64_t v[4])
{
	v[0] += v[1];
	v[2] += v[3];
	v[1] = sip_rotate(v[1], 13) ^ v[0];
	v[3] = sip_rotate(v[3], 16) ^ v[2];
	v[0] = sip_rotate(v[0], 32) + v[3];
	v[2] += v[1];
	v[1] = sip_rotate(v[1], 17) ^ v[2];
	v[3] = sip_rotate(v[3], 21) ^ v[0];
	v[2] = sip_rotate(v[2], 32);
}

static inline void sip_absorb(uint64_t v[4], uint64_t word)
{
	v[3] ^= word;
	sip_round(v);
	v[0] ^= word;
}

static inline uint64_t siphash13(const uint64_t seed[2], const void *data, size_t size)
{
	uint64_t v[4] = {
		seed[0] ^ 0x736f6d6570736575, seed[1] ^ 0x646f72616e646f6d,
		seed[0] ^ 0x6c7967656e657261, seed[1] ^ 0x7465646279746573,
	};
	uint64_t word, last = (uint64_t)size << 56;
	const uint8_t *bytes = data;
	size_t at;

	for (at = 0; size - at >= 8; at += 8) {
		memcpy(&word, bytes + at, 8);
		sip_absorb(v, le64toh(word));
	}
	for (; at < size; at++)
		last |= (uint64_t)bytes[at] << at % 8 * 8;
	sip_absorb(v, last);

	v[2] ^= 0xff;
	sip_round(v);
	sip_round(v);
	sip_round(v);
	return v[0] ^ v[1] ^ v[2] ^ v[3];
}

#endif /* STMK_CONTAINERS_SIPHASH_H */
