/* A deflate stream (RFC 1951) for the byte planes of a cycle table, which any zlib reads.
 *
 * Most planes are one byte repeated, and the rest have no long matches. So runs and Huffman codes are all it takes,
 * and without zlib's search and its large tables that is several times as fast.
 */

#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define SYMBOLS 286 /* 256 bytes, the end of a block, and the lengths of runs */
#define END_OF_BLOCK 256
#define SHORTEST_RUN 6 /* fewer bytes take less room one by one */
#define LONGEST_RUN 258
#define FEWEST_TOKENS 256 /* in a block, to pay for its header */

typedef uint16_t Token; /* a symbol, and above its 9 bits the value of its extra bits */

typedef struct {
    uint8_t *end;
    uint64_t waiting;
    unsigned count; /* of the bits that wait */
} Bits;

typedef struct {
    uint32_t uses[SYMBOLS];
    uint16_t codes[SYMBOLS];
    uint8_t lengths[SYMBOLS + 1]; /* the header lists the one distance after them */
} Code;

static inline void put(Bits *bits, unsigned value, unsigned count)
{
    bits->waiting |= (uint64_t)value << bits->count;
    bits->count += count;
    for (int i = 0; i < 4; i++) /* all four, so that there is no branch */
        bits->end[i] = (uint8_t)(bits->waiting >> 8 * i);
    bits->end += bits->count / 8;
    bits->waiting >>= bits->count & ~7u;
    bits->count %= 8;
}

/* Sorts the symbols by their weights, six bits at a time. */
static void sort_symbols(uint16_t *symbols, int n, const uint32_t *weights)
{
    uint32_t all = 0;
    for (int i = 0; i < n; i++)
        all |= weights[symbols[i]];
    for (int shift = 0; shift < 32 && all >> shift; shift += 6) {
        uint16_t starts[65] = {0}, sorted[SYMBOLS];
        for (int i = 0; i < n; i++)
            starts[(weights[symbols[i]] >> shift & 63) + 1]++;
        for (int i = 0; i < 64; i++)
            starts[i + 1] += starts[i];
        for (int i = 0; i < n; i++)
            sorted[starts[weights[symbols[i]] >> shift & 63]++] = symbols[i];
        memcpy(symbols, sorted, (size_t)n * sizeof *sorted);
    }
}

static inline unsigned reversed(unsigned bits)
{
    bits = (bits & 0x5555) << 1 | (bits >> 1 & 0x5555);
    bits = (bits & 0x3333) << 2 | (bits >> 2 & 0x3333);
    bits = (bits & 0x0F0F) << 4 | (bits >> 4 & 0x0F0F);
    return (bits & 0xFF) << 8 | bits >> 8;
}

/* Huffman's code for the first `symbols`, of which at least two are used. Too deep a tree is made again, flatter. */
static void make_code(Code *code, int symbols, int longest)
{
    uint16_t used[SYMBOLS], parents[2 * SYMBOLS], depths[2 * SYMBOLS];
    uint64_t weights[2 * SYMBOLS];
    int n = 0, flatter = 0;
    for (int symbol = 0; symbol < symbols; symbol++) {
        used[n] = (uint16_t)symbol;
        n += code->uses[symbol] > 0;
    }
    sort_symbols(used, n, code->uses);
    do { /* the leaves come first, then the nodes; each kind is in rising order */
        for (int i = 0; i < n; i++)
            weights[i] = ((uint64_t)(code->uses[used[i]] - 1) >> flatter) + 1;
        for (int leaf = 0, node = n, made = n; made < 2 * n - 1; made++) {
            weights[made] = 0;
            for (int child = 0; child < 2; child++) {
                int lightest = leaf < n && (node == made || weights[leaf] <= weights[node]) ? leaf++ : node++;
                weights[made] += weights[lightest];
                parents[lightest] = (uint16_t)made;
            }
        }
        depths[2 * n - 2] = 0;
        for (int i = 2 * n - 3; i >= 0; i--)
            depths[i] = depths[parents[i]] + 1;
        flatter++;
    } while (depths[0] > longest);

    unsigned next[17] = {0};
    memset(code->lengths, 0, sizeof code->lengths);
    for (int i = 0; i < n; i++) {
        code->lengths[used[i]] = (uint8_t)depths[i];
        next[depths[i] + 1]++;
    }
    for (int length = 2; length <= 15; length++)
        next[length] = (next[length - 1] + next[length]) << 1;
    for (int symbol = 0; symbol < symbols; symbol++) {
        unsigned length = code->lengths[symbol];
        code->codes[symbol] = (uint16_t)(reversed(next[length]++ & 0xFFFF) >> (16 - length));
    }
}

/* The lengths of a block's code, which are written in a code of their own. */
static void put_header(Bits *bits, Code *code, bool last)
{
    static const uint8_t ORDER[19] = {16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15};
    Token tokens[SYMBOLS + 1], *end = tokens;
    Code own = {.uses = {[0] = 1}}; /* so that two symbols are used */
    code->lengths[SYMBOLS] = 1;
    for (int at = 0; at <= SYMBOLS;) {
        int length = code->lengths[at], repeats = at && length == code->lengths[at - 1], run = 0;
        while (at + run <= SYMBOLS && run < (length ? 6 * repeats : 138) && code->lengths[at + run] == length)
            run++;
        int symbol = run < 3 ? length : length ? 16 : run < 11 ? 17 : 18;
        *end++ = (Token)(symbol | (run < 3 ? 0 : run - (symbol == 18 ? 11 : 3)) << 9);
        own.uses[symbol]++;
        at += run < 3 ? 1 : run;
    }
    make_code(&own, 19, 7);
    put(bits, last | 2 << 1 | (SYMBOLS - 257) << 3 | (19 - 4) << 13, 17);
    for (int i = 0; i < 19; i++)
        put(bits, own.lengths[ORDER[i]], 3);
    for (const Token *token = tokens; token < end; token++) {
        unsigned symbol = *token & 511;
        put(bits, own.codes[symbol], own.lengths[symbol]);
        put(bits, *token >> 9, symbol < 16 ? 0 : symbol == 16 ? 2 : symbol == 17 ? 3 : 7);
    }
}

static void put_block(Bits *to, const Token *tokens, size_t n, bool last)
{
    Code code = {.uses = {[0] = 1, [END_OF_BLOCK] = 1}};
    for (size_t i = 0; i < n; i++)
        code.uses[tokens[i] & 511]++;
    make_code(&code, SYMBOLS, 15);
    put_header(to, &code, last);
    Bits bits = *to; /* a copy stays in registers */
    for (size_t i = 0; i < n; i++) {
        unsigned symbol = tokens[i] & 511;
        put(&bits, code.codes[symbol], code.lengths[symbol]);
        if (symbol > END_OF_BLOCK) /* its extra bits, and a 0 for the distance of one byte */
            put(&bits, tokens[i] >> 9, 1 + (symbol < 265 || symbol == 285 ? 0 : (symbol - 261) / 4));
    }
    put(&bits, code.codes[END_OF_BLOCK], code.lengths[END_OF_BLOCK]);
    *to = bits;
}

static inline Token token_for_run(unsigned run)
{
    unsigned beyond = run - 3, extra = beyond < 8 ? 0 : 29 - (unsigned)__builtin_clz(beyond);
    unsigned symbol = 257 + 4 * extra + (beyond >> extra);
    return (Token)(run == LONGEST_RUN ? 285 : symbol | (beyond & ((1 << extra) - 1)) << 9);
}

/* Appends the tokens of the bytes from `at` to `end`. The byte before them can be read. */
static Token *find_runs(const uint8_t *at, const uint8_t *end, Token *token)
{
    while (at < end) {
        if (end - at < SHORTEST_RUN || memcmp(at - 1, at, SHORTEST_RUN)) {
            *token++ = *at++;
            continue;
        }
        unsigned run = SHORTEST_RUN, most = end - at < LONGEST_RUN ? (unsigned)(end - at) : LONGEST_RUN;
        while (run + 8 <= most && !memcmp(at + run - 1, at + run, 8))
            run += 8;
        while (run < most && at[run] == *at)
            run++;
        *token++ = token_for_run(run);
        at += run;
    }
    return token;
}

/* The room for `deflate_planes`: no byte takes more than two, and no header more than 600. */
static size_t most_tokens(size_t size) { return FEWEST_TOKENS + size; }
static size_t most_bytes(size_t planes, size_t size) { return planes * (2 * size + 600); }

/* Gives the end of the stream. Each plane that is worth a header gets its own code. */
static uint8_t *deflate_planes(const uint8_t *bytes, size_t planes, size_t size, Token *tokens, uint8_t *to)
{
    Bits bits = {to, 0, 0};
    Token *end = tokens;
    if (size)
        *end++ = bytes[0];
    for (size_t plane = 0; plane < planes; plane++) {
        end = find_runs(bytes + plane * size + (size && !plane), bytes + (plane + 1) * size, end);
        if (end - tokens >= FEWEST_TOKENS || plane + 1 == planes) {
            put_block(&bits, tokens, (size_t)(end - tokens), plane + 1 == planes);
            end = tokens;
        }
    }
    return bits.end + (bits.count > 0);
}
