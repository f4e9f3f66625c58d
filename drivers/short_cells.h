/* The numbers in short cells, four at a time, with AVX2. They are those of decimal_number.h, to the bit.
 *
 * A short number is a sign or none, and then up to 8 characters, which are digits but for one mark. */

#include <immintrin.h>

#define AVX2 __attribute__((target("avx2,bmi")))
#define STRIP 1024 /* bytes of text a pass */

/* The cells that end within a strip. */
typedef struct {
    int32_t bounds[1 + STRIP + 3]; /* cell i lies between the separators at bounds[i] and bounds[i + 1] */
    char firsts[STRIP + 3];        /* its first byte */
    uint64_t words[STRIP + 3];     /* the 8 bytes before its end */
    double values[STRIP + 3];      /* NaN unless it holds a short number */
} Cells;

AVX2 static inline uint64_t separators_in_32(const char *at, char delimiter)
{
    __m256i bytes = _mm256_loadu_si256((const __m256i *)at);
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(bytes, _mm256_set1_epi8(delimiter)) |
                                          _mm256_cmpeq_epi8(bytes, _mm256_set1_epi8('\n')));
}

AVX2 static inline size_t find_cells(const char *at, const char *end, char delimiter, Cells *cells)
{
    char room[8 + STRIP + 64], *text = room + 8; /* a copy, which can be read beyond both ends */
    Py_ssize_t size = Py_MIN(end - at, STRIP), start = 0;
    memset(room, 0, 8);
    memset((char *)memcpy(text, at, (size_t)size) + size, 0, 64);
    size_t n = 0;
    cells->bounds[0] = -1;
    for (Py_ssize_t i = 0; i < size; i += 64) {
        uint64_t found = separators_in_32(text + i, delimiter) | separators_in_32(text + i + 32, delimiter) << 32;
        for (; found; found &= found - 1, n++) {
            Py_ssize_t stop = i + (Py_ssize_t)_tzcnt_u64(found);
            cells->bounds[n + 1] = (int32_t)stop;
            cells->firsts[n] = text[start];
            memcpy(cells->words + n, text + stop - 8, 8);
            start = stop + 1;
        }
    }
    for (size_t i = n; i % 4; i++)
        cells->bounds[i + 1] = 0, cells->firsts[i] = 0, cells->words[i] = 0;
    return n;
}

/* Each lane of 64 bits is a cell. A comparison gives -1 where it holds. */
AVX2 static inline __m256d four_values(const Cells *cells, size_t i, char mark)
{
    const __m128i *starts = (const __m128i *)(cells->bounds + i), *stops = (const __m128i *)(cells->bounds + i + 1);
    int32_t firsts;
    memcpy(&firsts, cells->firsts + i, 4);
    __m256i first = _mm256_cvtepu8_epi64(_mm_cvtsi32_si128(firsts)), negative = first == '-';
    __m256i length = _mm256_cvtepi32_epi64(_mm_sub_epi32(_mm_loadu_si128(stops), _mm_loadu_si128(starts))) - 1;
    length += negative | (first == '+');

    __m256i word = _mm256_loadu_si256((const __m256i *)(cells->words + i)) ^ _mm256_set1_epi8('0');
    word &= _mm256_sllv_epi64(_mm256_set1_epi8(-1), _mm256_slli_epi64(8 - length, 3)); /* with leading zeros */
    __m256i marks = _mm256_cmpeq_epi8(word, _mm256_set1_epi8(mark ^ '0')), has_mark = marks != 0;
    __m256i moved = (marks ^ (marks - 1)) & has_mark & _mm256_set1_epi8(1); /* the bytes up to the first mark */
    word = _mm256_blendv_epi8(word, _mm256_slli_epi64(word, 8), _mm256_slli_epi64(moved, 7));
    __m256i is_short = (_mm256_subs_epu8(word, _mm256_set1_epi8(9)) == 0) & (length + has_mark > 0) & (length < 9);

    word = _mm256_maddubs_epi16(word, _mm256_set1_epi16(1 << 8 | 10));
    word = _mm256_madd_epi16(word, _mm256_set1_epi32(1 << 16 | 100));
    word = _mm256_mul_epu32(word, _mm256_set1_epi64x(10000)) + _mm256_srli_epi64(word, 32);
    __m256d digits = (__m256d)(word | (__m256i)_mm256_set1_pd(0x1p52)) - 0x1p52;
    __m256 powers = _mm256_permutevar8x32_ps(_mm256_setr_ps(1, 1e7, 1e6, 1e5, 1e4, 1e3, 1e2, 1e1),
                                             _mm256_sad_epu8(moved, _mm256_setzero_si256()));
    powers = _mm256_permutevar8x32_ps(powers, _mm256_setr_epi32(0, 2, 4, 6, 0, 0, 0, 0));
    __m256d value = digits / _mm256_cvtps_pd(_mm256_castps256_ps128(powers));
    return (__m256d)((__m256i)value | (negative & INT64_MIN) | ~is_short);
}

/* Gives their number. */
AVX2 static size_t read_short_cells(const char *at, const char *end, char delimiter, char mark, Cells *cells)
{
    size_t n = find_cells(at, end, delimiter, cells);
    for (size_t i = 0; i < n; i += 4)
        _mm256_storeu_pd(cells->values + i, four_values(cells, i, mark));
    return n;
}

/* Whether this way is open, and the first strip shows it to be the faster. */
static bool mostly_short(const char *at, const char *end, char delimiter, char mark)
{
    if (end - at < STRIP || !delimiter || delimiter == ' ' || !__builtin_cpu_supports("avx2") ||
        !__builtin_cpu_supports("bmi"))
        return false;
    Cells cells;
    size_t n = read_short_cells(at, end, delimiter, mark, &cells), found = 0;
    for (size_t i = 0; i < n; i++)
        found += !isnan(cells.values[i]);
    return 4 * found > 3 * n;
}
