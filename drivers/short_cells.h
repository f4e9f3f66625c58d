/* The numbers in short cells, four at a time, with AVX2. They are those of decimal_number.h, to the bit.
 *
 * A short number is a sign or none, and then up to 8 characters, which are digits but for one mark. */

#include <immintrin.h>

#define AVX2 __attribute__((target("avx2,bmi,popcnt")))
#define STRIP 2048 /* bytes of text a pass */

/* The cells that end within a strip. */
typedef struct {
    size_t count, line_ends;
    bool all_short;
    int32_t bounds[1 + STRIP + 16]; /* cell i lies between the separators at bounds[i] and bounds[i + 1] */
    double values[STRIP + 3];       /* NaN unless it holds a short number */
} Cells;

/* A bit for each of 64 bytes. */
AVX2 static inline uint64_t places_of(char wanted, const char *at)
{
    __m256i each = _mm256_set1_epi8(wanted);
    const __m256i *bytes = (const void *)at;
    uint32_t low = (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_loadu_si256(bytes), each));
    uint32_t high = (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_loadu_si256(bytes + 1), each));
    return (uint64_t)high << 32 | low;
}

AVX2 static inline void find_cells(const char *text, int32_t size, char delimiter, Cells *cells)
{
    int32_t *next = cells->bounds;
    size_t line_ends = 0;
    *next++ = -1;
    for (int32_t i = 0; i < size; i += 64) {
        uint64_t ends = places_of('\n', text + i), found = ends | places_of(delimiter, text + i);
        int32_t *to = next;
        line_ends += (size_t)__builtin_popcountll(ends);
        next += __builtin_popcountll(found);
        do { /* ten at once, needed or not, since their number cannot be predicted */
            for (int k = 0; k < 10; k++, found &= found - 1)
                ((volatile int32_t *)to)[k] = i + (int32_t)_tzcnt_u64(found); /* vector code would be slower */
        } while ((to += 10) < next);
    }
    cells->count = (size_t)(next - cells->bounds) - 1, cells->line_ends = line_ends;
    next[0] = next[1] = next[2] = 0;
}

/* The 16 bytes before the ends of two cells. */
AVX2 static inline __m256i before(const char *one, const char *other)
{
    return _mm256_inserti128_si256(_mm256_castsi128_si256(_mm_loadu_si128((const void *)(one - 16))),
                                   _mm_loadu_si128((const void *)(other - 16)), 1);
}

/* Four cells on their way to numbers, each in a lane of 64 bits. A comparison gives -1 where it holds. */
typedef struct {
    __m256i word;  /* a byte for each digit, with leading zeros */
    __m256i flags; /* what is to be set in the number: its sign, or all bits if it is not short */
    __m256i spare; /* bits of the word before the number; later, bytes up to its mark */
} Four;

AVX2 static inline Four load_four(const char *text, const int32_t *bounds)
{
    __m256i even = before(text + bounds[1], text + bounds[3]), odd = before(text + bounds[2], text + bounds[4]);
    __m256i word = _mm256_unpackhi_epi64(even, odd), earlier = _mm256_unpacklo_epi64(even, odd);
    __m128i steps = _mm_sub_epi32(_mm_loadu_si128((const void *)(bounds + 1)), _mm_loadu_si128((const void *)bounds));
    __m256i spare = 72 - _mm256_slli_epi64(_mm256_cvtepi32_epi64(steps), 3); /* bits of the word before the cell */
    __m256i first = (_mm256_srlv_epi64(word, spare) | _mm256_srlv_epi64(earlier, spare + 64)) & 0xFF;
    __m256i negative = first == '-';
    spare += (negative | (first == '+')) & 8;
    word = (word ^ _mm256_set1_epi8('0')) & _mm256_sllv_epi64(_mm256_set1_epi8(-1), spare);
    return (Four){word, (negative & INT64_MIN) | (spare < 0), spare};
}

AVX2 static inline Four without_mark(Four four, char mark)
{
    __m256i marks = _mm256_cmpeq_epi8(four.word, _mm256_set1_epi8(mark ^ '0')), no_mark = marks == 0;
    __m256i moved = (marks ^ (marks - 1)) & ~no_mark & _mm256_set1_epi8(1); /* the bytes up to the first mark */
    __m256i word = _mm256_blendv_epi8(four.word, _mm256_slli_epi64(four.word, 8), _mm256_slli_epi64(moved, 7));
    __m256i is_number = (_mm256_subs_epu8(word, _mm256_set1_epi8(9)) == 0) & (four.spare + no_mark < 56);
    return (Four){word, four.flags | ~is_number, _mm256_sad_epu8(moved, _mm256_setzero_si256())};
}

AVX2 static inline __m256d values_of(Four four)
{
    __m256i word = _mm256_maddubs_epi16(four.word, _mm256_set1_epi16(1 << 8 | 10));
    word = _mm256_madd_epi16(word, _mm256_set1_epi32(1 << 16 | 100));
    word = _mm256_mul_epu32(word, _mm256_set1_epi64x(10000)) + _mm256_srli_epi64(word, 32);
    __m256d digits = (__m256d)(word | (__m256i)_mm256_set1_pd(0x1p52)) - 0x1p52;
    __m256 powers = _mm256_permutevar8x32_ps(_mm256_setr_ps(1, 1e7, 1e6, 1e5, 1e4, 1e3, 1e2, 1e1), four.spare);
    powers = _mm256_permutevar8x32_ps(powers, _mm256_setr_epi32(0, 2, 4, 6, 0, 0, 0, 0));
    return (__m256d)((__m256i)(digits / _mm256_cvtps_pd(_mm256_castps256_ps128(powers))) | four.flags);
}

/* The strip is cut at a line end, if it has one. */
AVX2 static void read_short_cells(const char *at, const char *end, char delimiter, char mark, Cells *cells)
{
    char room[16 + STRIP + 64], *text = room + 16; /* a copy, which can be read beyond both ends */
    int32_t most = (int32_t)Py_MIN(end - at, STRIP), size = most;
    while (size && at[size - 1] != '\n')
        size--;
    size = size ? size : most;
    memset(room, 0, 16);
    memset((char *)memcpy(text, at, (size_t)size) + size, 0, 64);
    find_cells(text, size, delimiter, cells);
    /* Three loops, since one would be too long to pipeline. */
    size_t n = cells->count, groups = (n + 3) / 4;
    Four fours[STRIP / 4];
    for (size_t i = 0; i < groups; i++)
        fours[i] = load_four(text, cells->bounds + 4 * i);
    for (size_t i = 0; i < groups; i++)
        fours[i] = without_mark(fours[i], mark);
    for (size_t i = 0; i < groups; i++)
        _mm256_storeu_pd(cells->values + 4 * i, values_of(fours[i]));
    int64_t others = 0;
    for (size_t i = 0; i < n; i++)
        others |= cells->values[i] != cells->values[i];
    cells->all_short = !others;
}

/* Whether this way is open, and the first strip shows it to be the faster. */
static bool mostly_short(const char *at, const char *end, char delimiter, char mark)
{
    bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi");
    if (!has_avx2 || end - at < STRIP || !delimiter || delimiter == ' ')
        return false;
    Cells cells;
    size_t found = 0;
    read_short_cells(at, end, delimiter, mark, &cells);
    for (size_t i = 0; i < cells.count; i++)
        found += !isnan(cells.values[i]);
    return 4 * found > 3 * cells.count;
}
