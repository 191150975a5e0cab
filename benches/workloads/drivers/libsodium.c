// libsodium (exchange | secretbox | password)

#include "driver.h"
#include "sodium/crypto_hash_sha256.h"
#include "sodium/crypto_pwhash.h"
#include "sodium/crypto_scalarmult.h"
#include "sodium/crypto_secretbox.h"

enum { EXCHANGES = 400, MESSAGE_SIZE = 1 << 16, MESSAGES = 200, PASSES = 12, MEMORY = 8 << 20 };

static uint8_t message[MESSAGE_SIZE + crypto_secretbox_MACBYTES];

// X25519. Each shared secret is the next secret key.
static void exchange(void) {
    uint8_t public_key[32], shared[32];
    for (int round = 0; round < EXCHANGES; round++) {
        REQUIRE(crypto_scalarmult_base(public_key, message) == 0);
        REQUIRE(crypto_scalarmult(shared, message, public_key) == 0);
        memcpy(message, shared, sizeof shared);
    }
}

// XSalsa20 with Poly1305, keyed by the SHA-256 hash of the last ciphertext.
static void secretbox(void) {
    uint8_t key[32], nonce[24] = {0};
    for (int round = 0; round < MESSAGES; round++) {
        crypto_hash_sha256(key, message, MESSAGE_SIZE);
        REQUIRE(crypto_secretbox_easy(message, message, MESSAGE_SIZE, nonce, key) == 0);
    }
}

// Argon2id.
static void password(void) {
    const uint8_t salt[crypto_pwhash_SALTBYTES] = {1};
    int algorithm = crypto_pwhash_ALG_ARGON2ID13;
    REQUIRE(crypto_pwhash(message, 64, "password", 8, salt, PASSES, MEMORY, algorithm) == 0);
}

int main(int count, char **arguments) {
    REQUIRE(count == 2);
    if (strcmp(arguments[1], "exchange") == 0) exchange();
    else if (strcmp(arguments[1], "secretbox") == 0) secretbox();
    else password();
    print_checksum(message, sizeof message);
}
