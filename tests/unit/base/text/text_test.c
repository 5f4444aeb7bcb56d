#include "support/test.h"

#include "base/text/escape.h"
#include "base/text/text.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define BYTES(literal) ((struct slice){(const uint8_t *)(literal), sizeof(literal) - 1})

static void assert_holds(struct buffer *buffer, const char *expected)
{
    buffer_put_u8(buffer, 0);
    assert_string_equal((const char *)buffer->data, expected);
    buffer_free(buffer);
}

static void assert_decodes(struct slice raw, const char *expected)
{
    struct buffer text = {0};
    assert_ok(text_decode(raw, &text));
    assert_holds(&text, expected);
}

static void every_line_ending_reads_alike(void **state)
{
    (void)state;
    assert_decodes(BYTES("a\n\nb\n"), "a\n\nb\n");
    assert_decodes(BYTES("a\r\n\r\nb\r\n"), "a\n\nb\n");
    assert_decodes(BYTES("a\r\rb\r"), "a\n\nb\n");
    assert_decodes(BYTES("a\n\nb"), "a\n\nb\n");
    assert_decodes(BYTES(""), "");
}

static void every_unicode_encoding_reads_alike(void **state)
{
    (void)state;
    const char *clean = "xé😀\n";
    assert_decodes(BYTES("\xef\xbb\xbfxé😀"), clean);
    assert_decodes(BYTES("\xff\xfex\0\xe9\0\x3d\xd8\0\xde\r\0\n\0"), clean);
    assert_decodes(BYTES("\xfe\xff\0x\0\xe9\xd8\x3d\xde\0"), clean);
    assert_decodes(BYTES("\xff\xfe\0\0x\0\0\0\xe9\0\0\0\0\xf6\x01\0"), clean);
    assert_decodes(BYTES("\0\0\xfe\xff\0\0\0x\0\0\0\xe9\0\x01\xf6\0"), clean);
    assert_decodes(BYTES("\xff\xfe"), "");
    /* These characters grow the most when they are converted. */
    assert_decodes(BYTES("\xff\xfe\xac\x20\xac\x20\xac\x20"), "€€€\n");
}

static void utf16_without_a_mark_is_refused_with_advice(void **state)
{
    (void)state;
    const struct slice inputs[] = {BYTES("x\0\xe9\0\n\0"), BYTES("\0x\0\xe9\0\n")};
    struct buffer text = {0};
    for (size_t i = 0; i < COUNT_OF(inputs); i++) {
        assert_status(text_decode(inputs[i], &text), ERR_INVALID);
        assert_non_null(strstr(error_message(), "as UTF-8, or as UTF-16 with a byte-order mark"));
    }
    buffer_free(&text);
}

static void bytes_that_are_not_utf8_are_kept(void **state)
{
    (void)state;
    assert_decodes(BYTES("caf\xe9\r\n"), "caf\xe9\n");
}

static void what_is_not_text_is_refused_with_its_line(void **state)
{
    (void)state;
    const struct slice inputs[] = {
        BYTES("one\ntwo\0three"),
        BYTES("\xff\xfe\n\0x"),
        BYTES("\xff\xfe\n\0\x3d\xd8x\0"),
        BYTES("\xff\xfe\n\0\0\xde"),
        BYTES("\xff\xfe\0\0\n\0\0\0\0\0\x11\0"),
    };
    struct buffer text = {0};
    for (size_t i = 0; i < COUNT_OF(inputs); i++) {
        assert_status(text_decode(inputs[i], &text), ERR_INVALID);
        assert_non_null(strstr(error_message(), "line 2"));
    }
    buffer_free(&text);
}

static void a_pipe_is_read_up_to_the_limit(void **state)
{
    (void)state;
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    assert_int_equal(write(ends[1], "12345", 5), 5);
    assert_int_equal(close(ends[1]), 0);
    struct buffer text = {0};
    assert_ok(text_read_fd(ends[0], 5, &text));
    assert_holds(&text, "12345\n");
    assert_int_equal(close(ends[0]), 0);

    assert_status(text_read_file("/dev/zero", 5, &text), ERR_INVALID);
    assert_string_equal(error_message(), "/dev/zero: it is longer than 5 bytes");
}

static void lines_come_one_at_a_time(void **state)
{
    (void)state;
    struct cursor text = cursor_over(BYTES(" a b\t\n\n"));
    struct slice line;
    assert_true(text_next_line(&text, &line));
    assert_int_equal(slice_compare(text_trim(line), BYTES("a b")), 0);
    assert_true(text_next_line(&text, &line));
    assert_int_equal(line.size, 0);
    assert_false(text_next_line(&text, &line));
}

static void assert_escapes(struct slice raw, const char *for_terminal, const char *for_json)
{
    struct buffer text = {0};
    escape_for_terminal(&text, raw);
    assert_holds(&text, for_terminal);
    escape_for_json(&text, raw);
    assert_holds(&text, for_json);
}

static void only_what_must_be_is_escaped(void **state)
{
    (void)state;
    assert_escapes(BYTES("é 😀 C:\\x"), "é 😀 C:\\x", "é 😀 C:\\x");
    assert_escapes(BYTES("\n\033[m\x7f"), "\\x0a\\x1b[m\\x7f", "\n\033[m\x7f");
    assert_escapes(BYTES("\xc2\x9b"), "\\xc2\\x9b", "\xc2\x9b");
    assert_escapes(BYTES("\xe2\x80\x8f"), "\\xe2\\x80\\x8f", "\xe2\x80\x8f");
    assert_escapes(BYTES("\xc0\xaf"), "\\xc0\\xaf", "\\xc0\\xaf");
    assert_escapes(BYTES("\xed\xa0\x80"), "\\xed\\xa0\\x80", "\\xed\\xa0\\x80");
    assert_escapes(BYTES("\\x2d"), "\\x5cx2d", "\\x5cx2d");
}

static void unescape(struct buffer *raw, struct slice text)
{
    for (size_t i = 0; i < text.size; i++) {
        uint8_t byte = text.data[i];
        if (i + 3 < text.size && memcmp(text.data + i, "\\x", 2) == 0) {
            const char digits[] = {(char)text.data[i + 2], (char)text.data[i + 3], 0};
            i += hex_parse(digits, &byte, 1) ? 3 : 0;
        }
        buffer_put_u8(raw, byte);
    }
}

static void escaping_loses_nothing(void **state)
{
    (void)state;
    static const uint8_t alphabet[] = "\\\\xx5cf\n\xc3\xa9\xe2\x80\xff";
    uint64_t seed = 1;
    for (int round = 0; round < 20000; round++) {
        uint8_t raw[10];
        for (size_t i = 0; i < sizeof raw; i++)
            raw[i] = alphabet[random_below(&seed, sizeof alphabet)];
        struct buffer text = {0}, back = {0};
        (round % 2 ? escape_for_json : escape_for_terminal)(&text, (struct slice){raw, sizeof raw});
        unescape(&back, buffer_slice(&text));
        assert_int_equal(slice_compare(buffer_slice(&back), (struct slice){raw, sizeof raw}), 0);
        buffer_free(&text);
        buffer_free(&back);
    }
}

static void only_strict_utf8_is_valid(void **state)
{
    (void)state;
    assert_true(utf8_is_valid((struct slice){0}));
    assert_true(utf8_is_valid(BYTES("a\0é\xef\xbf\xbf\xf4\x8f\xbf\xbf")));
    assert_false(utf8_is_valid(BYTES("caf\xe9")));
    assert_false(utf8_is_valid(BYTES("\xc0\xaf")));
    assert_false(utf8_is_valid(BYTES("\xed\xa0\x80")));
    assert_false(utf8_is_valid(BYTES("\xf4\x90\x80\x80")));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_line_ending_reads_alike),
        cmocka_unit_test(every_unicode_encoding_reads_alike),
        cmocka_unit_test(utf16_without_a_mark_is_refused_with_advice),
        cmocka_unit_test(bytes_that_are_not_utf8_are_kept),
        cmocka_unit_test(what_is_not_text_is_refused_with_its_line),
        cmocka_unit_test(a_pipe_is_read_up_to_the_limit),
        cmocka_unit_test(lines_come_one_at_a_time),
        cmocka_unit_test(only_what_must_be_is_escaped),
        cmocka_unit_test(escaping_loses_nothing),
        cmocka_unit_test(only_strict_utf8_is_valid),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
