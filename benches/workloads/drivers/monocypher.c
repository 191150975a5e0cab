// monocypher (sign | encrypt)

#include "monocypher.h"
#include "driver.h"

enum { SIGNATURES = 300, MESSAGE_SIZE = 1 << 16, MESSAGES = 250 };

static uint8_t message[MESSAGE_SIZE];

// Each signature is the next message.
static void sign(void) {
    uint8_t seed[32] = {1}, secret_key[64], public_key[32], signature[64];
    crypto_eddsa_key_pair(secret_key, public_key, seed);
    for (int round = 0; round < SIGNATURES; round++) {
        crypto_eddsa_sign(signature, secret_key, message, sizeof signature);
        REQUIRE(crypto_eddsa_check(signature, public_key, message, sizeof signature) == 0);
        memcpy(message, signature, sizeof signature);
    }
}

// XChaCha20 with Poly1305, keyed by the BLAKE2b hash of the last ciphertext.
static void encrypt(void) {
    uint8_t key[32], nonce[24] = {0}, tag[16];
    for (int round = 0; round < MESSAGES; round++) {
        crypto_blake2b(key, sizeof key, message, MESSAGE_SIZE);
        crypto_aead_lock(message, tag, key, nonce, NULL, 0, message, MESSAGE_SIZE);
        memcpy(nonce, tag, sizeof tag);
    }
}

int main(int count, char **arguments) {
    REQUIRE(count == 2);
    strcmp(arguments[1], "sign") == 0 ? sign() : encrypt();
    print_checksum(message, MESSAGE_SIZE);
}
