#include "cluster/membership/etcd_config.h"

#include "base/text/text.h"
#include "format/block/passphrase.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/stat.h>
#include <unistd.h>

#define DEFAULT_STORE "sherd"

static status check_readable(const char *path)
{
    return access(path, R_OK) == 0 ? OK : error_errno(errno, "cannot read %s", path);
}

status etcd_read_password(const char *path, struct buffer *password)
{
    struct stat info;
    /* It is read again at each login, and a pipe might never answer. */
    if (stat(path, &info) == 0 && !S_ISREG(info.st_mode))
        return error_new(ERR_INVALID, "%s is no regular file", path);
    TRY(text_read_file(path, PASSPHRASE_MAX_TEXT_BYTES, password));
    (void)passphrase_extract(password);
    return password->size && utf8_is_valid(buffer_slice(password))
               ? OK
               : error_new(ERR_INVALID, "%s has no password in UTF-8 on its first line", path);
}

static status check_password(const char *path)
{
    struct buffer password = {0};
    status code = etcd_read_password(path, &password);
    text_wipe(&password);
    return code;
}

static status check_user(const char *name)
{
    return utf8_is_valid(text_slice(name)) ? OK : error_new(ERR_INVALID, "it is not UTF-8");
}

const struct ini_key etcd_config_keys[] = {
    {.name = "endpoint", .required = true, .repeats = true, .check = etcd_check_endpoint},
    {.name = "store", .check = etcd_check_store},
    {.name = "ca_file", .is_path = true, .check = check_readable},
    {.name = "certificate_file", .is_path = true, .check = check_readable},
    {.name = "key_file", .is_path = true, .check = check_readable},
    {.name = "user", .check = check_user},
    {.name = "password_file", .is_path = true, .check = check_password},
    {0},
};

static status unusable(const struct ini *ini, const struct ini_entry *entry, const char *fault)
{
    return ini_blame(ini, entry, error_new(ERR_INVALID, "%s %s", entry->value, fault));
}

static status load_tls_files(const struct ini *ini, SSL_CTX *tls)
{
    const struct ini_entry *ca = ini_find(ini, "etcd", "ca_file");
    const struct ini_entry *certificate = ini_find(ini, "etcd", "certificate_file");
    const struct ini_entry *key = ini_find(ini, "etcd", "key_file");
    if (ca && SSL_CTX_load_verify_file(tls, ca->value) != 1)
        return unusable(ini, ca, "holds no PEM certificate");
    if (!certificate && !key)
        return OK;
    if (!certificate || !key)
        return ini_blame(ini, key ? key : certificate,
                         error_new(ERR_INVALID, "certificate_file and key_file go together"));
    /* With no password to try, OpenSSL would ask the terminal for one. */
    SSL_CTX_set_default_passwd_cb_userdata(tls, (void *)"");
    if (SSL_CTX_use_PrivateKey_file(tls, key->value, SSL_FILETYPE_PEM) != 1)
        return unusable(ini, key, "holds no unencrypted PEM key");
    if (SSL_CTX_use_certificate_chain_file(tls, certificate->value) != 1)
        return unusable(ini, certificate, "holds no PEM certificate");
    if (SSL_CTX_check_private_key(tls) != 1)
        return unusable(ini, key, "is not the key of certificate_file");
    return OK;
}

static status check_tls_files(const struct ini *ini)
{
    SSL_CTX *tls = SSL_CTX_new(TLS_client_method());
    status code = tls ? load_tls_files(ini, tls) : error_memory();
    SSL_CTX_free(tls);
    ERR_clear_error();
    return code;
}

status etcd_config_read(const struct ini *ini, struct etcd_settings *out)
{
    const char *store = ini_text(ini, "etcd", "store");
    *out = (struct etcd_settings){
        .store = store ? store : DEFAULT_STORE,
        .ca_file = ini_text(ini, "etcd", "ca_file"),
        .certificate_file = ini_text(ini, "etcd", "certificate_file"),
        .key_file = ini_text(ini, "etcd", "key_file"),
        .user = ini_text(ini, "etcd", "user"),
        .password_file = ini_text(ini, "etcd", "password_file"),
    };
    if (!out->user != !out->password_file)
        return ini_blame(ini, ini_find(ini, "etcd", out->user ? "user" : "password_file"),
                         error_new(ERR_INVALID, "user and password_file go together"));
    for (const struct ini_entry *entry = ini_find(ini, "etcd", "endpoint"); entry;
         entry = ini_next(ini, entry)) {
        if (out->endpoint_count == ETCD_MAX_ENDPOINTS)
            return ini_blame(ini, entry,
                             error_new(ERR_INVALID, "there may be at most %d", ETCD_MAX_ENDPOINTS));
        out->endpoints[out->endpoint_count++] = entry->value;
    }
    return out->ca_file || out->certificate_file || out->key_file ? check_tls_files(ini) : OK;
}
