// What the firmware needs of binascii and cryptolib, which the source package leaves out.

#include <string.h>

#include "py/objstr.h"
#include "py/runtime.h"

static mp_obj_t crc32(mp_obj_t data) {
    mp_buffer_info_t in;
    mp_get_buffer_raise(data, &in, MP_BUFFER_READ);
    uint32_t crc = ~0u;
    for (size_t i = 0; i < in.len; i++) {
        crc ^= ((byte *)in.buf)[i];
        for (int bit = 0; bit < 8; bit++) {
            crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320 : 0);
        }
    }
    return mp_obj_new_int_from_uint(~crc);
}
static MP_DEFINE_CONST_FUN_OBJ_1(crc32_obj, crc32);

static mp_obj_t unhexlify(mp_obj_t text) {
    return mp_obj_bytes_fromhex(MP_OBJ_FROM_PTR(&mp_type_bytes), text);
}
static MP_DEFINE_CONST_FUN_OBJ_1(unhexlify_obj, unhexlify);

static const mp_rom_map_elem_t binascii_names[] = {
    {MP_ROM_QSTR(MP_QSTR_crc32), MP_ROM_PTR(&crc32_obj)},
    {MP_ROM_QSTR(MP_QSTR_unhexlify), MP_ROM_PTR(&unhexlify_obj)},
};
static MP_DEFINE_CONST_DICT(binascii_globals, binascii_names);
const mp_obj_module_t binascii_module = {{&mp_type_module}, (mp_obj_dict_t *)&binascii_globals};
MP_REGISTER_MODULE(MP_QSTR_binascii, binascii_module);

// AES-128 (FIPS 197), for encryption only.
enum { BLOCK = 16, ROUNDS = 10, ECB = 1, CBC = 2 };

typedef struct {
    mp_obj_base_t base;
    bool is_chained;
    byte last_output[BLOCK];
    byte round_keys[BLOCK * (ROUNDS + 1)];
} aes_t;

static byte s_box[256];

static byte doubled(byte value) {
    return value << 1 ^ (value & 0x80 ? 0x1B : 0);
}

static void fill_s_box(void) {
    byte powers[255] = {1};  // of 3, which generates the field
    for (int i = 1; i < 255; i++) {
        powers[i] = powers[i - 1] ^ doubled(powers[i - 1]);
    }
    s_box[0] = 0x63;
    for (int i = 0; i < 255; i++) {
        unsigned inverse = powers[i ? 255 - i : 0];
        unsigned sum = inverse ^ inverse << 1 ^ inverse << 2 ^ inverse << 3 ^ inverse << 4;
        s_box[powers[i]] = sum ^ sum >> 8 ^ 0x63;
    }
}

static void expand_key(byte *keys) {
    byte round_constant = 1;
    for (int i = BLOCK; i < BLOCK * (ROUNDS + 1); i++) {
        int place = i % BLOCK;
        keys[i] = keys[i - BLOCK];
        keys[i] ^= place < 4 ? s_box[keys[i - place - 4 + (place + 1) % 4]] : keys[i - 4];
        if (place == 0) {
            keys[i] ^= round_constant;
            round_constant = doubled(round_constant);
        }
    }
}

static void encrypt_block(const byte *keys, byte *state) {
    for (int round = 1; round <= ROUNDS; round++, keys += BLOCK) {
        byte shifted[BLOCK];
        for (int i = 0; i < BLOCK; i++) {
            int from = 5 * i % BLOCK;
            shifted[i] = s_box[state[from] ^ keys[from]];
        }
        for (int i = 0; i < BLOCK; i++) {
            const byte *column = shifted + (i & ~3);
            byte all = column[0] ^ column[1] ^ column[2] ^ column[3];
            byte mixed = all ^ doubled(shifted[i] ^ column[(i + 1) & 3]);
            state[i] = shifted[i] ^ (round < ROUNDS ? mixed : keys[BLOCK + i]);
        }
    }
}

static const byte *one_block(mp_obj_t object) {
    mp_buffer_info_t given;
    mp_get_buffer_raise(object, &given, MP_BUFFER_READ);
    if (given.len != BLOCK) {
        mp_raise_ValueError(MP_ERROR_TEXT("a key or an IV has 16 bytes"));
    }
    return given.buf;
}

static mp_obj_t aes_new(const mp_obj_type_t *type, size_t count, size_t named, const mp_obj_t *given) {
    mp_arg_check_num(count, named, 2, 3, false);
    if (mp_obj_get_int(given[1]) != (count == 3 ? CBC : ECB)) {
        mp_raise_ValueError(MP_ERROR_TEXT("mode"));
    }
    aes_t *self = mp_obj_malloc(aes_t, type);
    self->is_chained = count == 3;
    if (self->is_chained) {
        memcpy(self->last_output, one_block(given[2]), BLOCK);
    }
    fill_s_box();
    expand_key(memcpy(self->round_keys, one_block(given[0]), BLOCK));
    return MP_OBJ_FROM_PTR(self);
}

static mp_obj_t aes_encrypt(size_t count, const mp_obj_t *given) {
    aes_t *self = MP_OBJ_TO_PTR(given[0]);
    mp_buffer_info_t in, out;
    mp_get_buffer_raise(given[1], &in, MP_BUFFER_READ);
    mp_obj_t result = count == 3 ? given[2] : mp_obj_new_bytearray(in.len, in.buf);
    mp_get_buffer_raise(result, &out, MP_BUFFER_WRITE);
    if (in.len % BLOCK || out.len < in.len) {
        mp_raise_ValueError(MP_ERROR_TEXT("wrong length"));
    }
    byte *state = self->last_output;
    for (size_t at = 0; at < in.len; at += BLOCK) {
        for (int i = 0; i < BLOCK; i++) {
            state[i] = ((byte *)in.buf)[at + i] ^ (self->is_chained ? state[i] : 0);
        }
        encrypt_block(self->round_keys, state);
        memcpy((byte *)out.buf + at, state, BLOCK);
    }
    return count == 3 ? result : mp_obj_new_bytes(out.buf, out.len);
}
static MP_DEFINE_CONST_FUN_OBJ_VAR_BETWEEN(aes_encrypt_obj, 2, 3, aes_encrypt);

static const mp_rom_map_elem_t aes_names[] = {
    {MP_ROM_QSTR(MP_QSTR_encrypt), MP_ROM_PTR(&aes_encrypt_obj)},
};
static MP_DEFINE_CONST_DICT(aes_methods, aes_names);
static MP_DEFINE_CONST_OBJ_TYPE(
    aes_type, MP_QSTR_aes, MP_TYPE_FLAG_NONE, make_new, aes_new, locals_dict, &aes_methods);

static const mp_rom_map_elem_t cryptolib_names[] = {
    {MP_ROM_QSTR(MP_QSTR_aes), MP_ROM_PTR(&aes_type)},
};
static MP_DEFINE_CONST_DICT(cryptolib_globals, cryptolib_names);
const mp_obj_module_t cryptolib_module = {{&mp_type_module}, (mp_obj_dict_t *)&cryptolib_globals};
MP_REGISTER_MODULE(MP_QSTR_cryptolib, cryptolib_module);
