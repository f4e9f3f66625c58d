/* A decimal number in text, as the double that Python's float() gives: the nearest, and of two the even one.
 *
 * Each quick way rounds once, from exact operands. What they cannot take goes to Python's own conversion. */

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>

#if FLT_EVAL_METHOD == 2
#error "x87 arithmetic would round twice"
#endif

#define MOST_DIGITS 19    /* that 64 bits always hold */
#define LONGEST_NUMBER 63 /* characters */

static const double POWERS_OF_TEN[] = { /* all that a double holds exactly */
    1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
    1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
};

static inline bool is_digit(char c) { return c >= '0' && c <= '9'; }

/* Appends the digits at `at` to `digits`, which wraps round if they are too many. */
static inline const char *read_digits(const char *at, uint64_t *digits)
{
    for (; is_digit(*at); at++)
        *digits = *digits * 10 + (uint64_t)(*at - '0');
    return at;
}

#ifdef __SIZEOF_INT128__
/* digits / 10^places, for digits above 0 and up to 27 places, where 5^places fits in 64 bits. The quotient has at
 * least 62 bits, so its last can stand for the remainder, which matters only in breaking a tie. */
static double long_division(uint64_t digits, int places)
{
    uint64_t fives = 1;
    for (uint64_t square = 5, rest = (uint64_t)places; rest; square *= square, rest >>= 1)
        fives *= rest & 1 ? square : 1;
    int up = __builtin_clzll(digits), down = __builtin_clzll(fives);
    unsigned __int128 dividend = (unsigned __int128)(digits << up) << 62;
    uint64_t divisor = fives << down, quotient = (uint64_t)(dividend / divisor);
    bool inexact = (unsigned __int128)quotient * divisor != dividend;
    return ldexp((double)(int64_t)(quotient | inexact), down - up - 62 - places);
}
#endif

/* digits * 10^exponent, if there is a quick way. */
static inline bool scale(uint64_t digits, int exponent, double *value)
{
    if (digits <= UINT64_C(1) << 53 && exponent >= -22 && exponent <= 22) {
        double exact = (double)(int64_t)digits;
        *value = exponent < 0 ? exact / POWERS_OF_TEN[-exponent] : exact * POWERS_OF_TEN[exponent];
        return true;
    }
#ifdef __SIZEOF_INT128__
    if (digits && exponent >= -27 && exponent <= 0) {
        *value = long_division(digits, -exponent);
        return true;
    }
#endif
    return false;
}

/* Leading zeros are not significant. */
static bool fits(const char *at, Py_ssize_t count, char mark)
{
    for (; *at == '0' || *at == mark; at++)
        count -= *at == '0';
    return count <= MOST_DIGITS;
}

static _Thread_local PyThreadState *without_gil; /* set while this thread has released the GIL */

static void take_gil(void)
{
    if (without_gil)
        PyEval_RestoreThread(without_gil);
    without_gil = NULL;
}

/* It keeps the GIL: more such numbers will follow, and each could wait milliseconds for it. */
static bool ask_python(const char *start, const char *end, char mark, double *value)
{
    take_gil();
    char copy[LONGEST_NUMBER + 1] = {0};
    for (char *to = copy; start < end; start++)
        *to++ = *start == mark ? '.' : *start;
    *value = PyOS_string_to_double(copy, NULL, NULL);
    return !PyErr_Occurred();
}

#define EACH_BYTE UINT64_C(0x0101010101010101)

/* Most readings have a mark and at most 7 digits. They fit in a word, and are read with no branch on their length,
 * which could not be predicted. Returns the end, or NULL for any other number. Nine bytes must be readable. */
static inline const char *read_short(const char *at, char mark, double *value)
{
    uint64_t word;
    memcpy(&word, at, sizeof word);
    word ^= '0' * EACH_BYTE;
    uint64_t others = ((word + 0x76 * EACH_BYTE) | word) & 0x80 * EACH_BYTE; /* the bytes that are no digit */
    uint64_t later = others & (others - 1);
    if (!others)
        return NULL;
    int whole = __builtin_ctzll(others) / 8, length = later ? __builtin_ctzll(later) / 8 : 8;
    if (at[whole] != mark || length < 2 || is_digit(at[length]) || (at[length] | 0x20) == 'e')
        return NULL;
    uint64_t before_mark = ((uint64_t)1 << 8 * whole) - 1;
    word = ((word & before_mark) | (word >> 8 & ~before_mark)) << 8 * (9 - length); /* 8 digits, with leading zeros */
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF;
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF;
    *value = (double)(int32_t)(word * 10000 + (word >> 32)) / POWERS_OF_TEN[length - whole - 1];
    return at + length;
}

static inline const char *read_any(const char *at, char mark, double *value)
{
    const char *start = at;
    uint64_t digits = 0;
    at = read_digits(at, &digits);
    Py_ssize_t whole = at - start, places = 0;
    if (*at == mark) {
        const char *fraction = at + 1;
        at = read_digits(fraction, &digits);
        places = at - fraction;
    }
    if (!whole && !places)
        return NULL;

    int exponent = 0;
    if (*at == 'e' || *at == 'E') {
        const char *sign = at + 1, *first = sign + (*sign == '-' || *sign == '+');
        uint64_t size = 0;
        at = read_digits(first, &size);
        if (at == first || at - first > 4)
            return NULL;
        exponent = *sign == '-' ? -(int)size : (int)size;
    }
    if (at - start > LONGEST_NUMBER)
        return NULL;

    bool held = whole + places <= MOST_DIGITS || fits(start, whole + places, mark);
    if (!(held && scale(digits, exponent - (int)places, value)) && !ask_python(start, at, mark, value))
        return NULL;
    return at;
}

/* Returns the end of the number at `at`, or NULL if there is none. A line end must follow before `end`. */
static inline const char *read_number(const char *at, const char *end, char mark, double *value)
{
    bool negative = *at == '-';
    at += negative | (*at == '+');
    const char *after = PY_LITTLE_ENDIAN && end - at > 8 ? read_short(at, mark, value) : NULL;
    if (after || (after = read_any(at, mark, value)))
        *value = copysign(*value, 0.5 - negative); /* no branch, since a signal's sign is hard to predict */
    return after;
}
