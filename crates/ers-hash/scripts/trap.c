/* Lets a Linux process on a Skylake or Cascade Lake Xeon run the vpclmul256 and vpclmul512
 * backends unchanged. For tests only: test-x86.sh loads it with LD_PRELOAD.
 *
 * CPUID is made to fault, and its handler adds VPCLMULQDQ, VBMI and IFMA to the answer. Each of
 * those instructions then raises SIGILL, whose handler decodes it and applies it to the saved
 * registers. Everything else runs on the processor. An encoding not handled here aborts.
 *
 * With ERS_TRAP_BREAK=<mnemonic>, that instruction gives wrong results, to test the self-check.
 */
#define _GNU_SOURCE
#include <asm/prctl.h>
#include <cpuid.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>
#include <wmmintrin.h>

typedef union {
    uint8_t bytes[64];
    uint64_t words[8];
    __m128i lanes[4];
} vector;

enum operation { CLMUL, MADD_LOW, MADD_HIGH, PERMB, OPERATIONS };
static const char *const MNEMONICS[] = {"vpclmulqdq", "vpmadd52luq", "vpmadd52huq", "vpermb"};

struct instruction {
    enum operation operation;
    int width, target, first, immediate;
    vector second;
    const uint8_t *next;
};

/* The parts of the XSAVE area that hold vector registers. */
enum component { SSE = 1, YMM_HIGH = 2, ZMM_HIGH = 6, ZMM_UPPER_16 = 7 };
enum { XMM_OFFSET = 160, IN_USE_OFFSET = 512 };

static unsigned offsets[8], sizes[8];
static _Atomic unsigned long executed[OPERATIONS][3];
static const char *broken;

static void die(const char *why) {
    dprintf(STDERR_FILENO, "trap: %s\n", why);
    abort();
}

/* A component that is marked unused holds zeros, whatever its memory says. */
static uint8_t *component(ucontext_t *context, enum component which) {
    uint8_t *area = (uint8_t *)context->uc_mcontext.fpregs;
    if (!(area[IN_USE_OFFSET] >> which & 1)) {
        memset(area + offsets[which], 0, sizes[which]);
        area[IN_USE_OFFSET] |= 1 << which;
    }
    return area + offsets[which];
}

static uint8_t *saved_lane(ucontext_t *context, int number, int lane) {
    if (number >= 16) return component(context, ZMM_UPPER_16) + 64 * (number - 16) + 16 * lane;
    if (lane >= 2) return component(context, ZMM_HIGH) + 32 * number + 16 * (lane - 2);
    return component(context, lane ? YMM_HIGH : SSE) + 16 * number;
}

static vector read_register(ucontext_t *context, int number) {
    vector value;
    for (int lane = 0; lane < 4; lane++)
        memcpy(&value.lanes[lane], saved_lane(context, number, lane), 16);
    return value;
}

static uint64_t general_register(ucontext_t *context, int number) {
    static const int SLOTS[] = {REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP,
                                REG_RSI, REG_RDI, REG_R8,  REG_R9,  REG_R10, REG_R11,
                                REG_R12, REG_R13, REG_R14, REG_R15};
    return context->uc_mcontext.gregs[SLOTS[number]];
}

static struct instruction decode(ucontext_t *context) {
    const uint8_t *code = (const uint8_t *)context->uc_mcontext.gregs[REG_RIP];
    int evex = code[0] == 0x62;
    if (!evex && code[0] != 0xc4) die("an illegal instruction without a VEX or EVEX prefix");
    int r = !(code[1] & 0x80), x = !(code[1] & 0x40), b = !(code[1] & 0x20);
    int map = code[1] & (evex ? 15 : 31), w = code[2] >> 7, broadcast = 0;
    struct instruction it = {.width = code[2] & 4 ? 32 : 16, .first = ~code[2] >> 3 & 15};
    if ((code[2] & 3) != 1) die("an unknown opcode prefix");
    if (evex) {
        if (code[3] & 0x87) die("masking is not emulated");
        it.width = 16 << (code[3] >> 5 & 3);
        it.first |= code[3] & 8 ? 0 : 16;
        it.target = code[1] & 0x10 ? 0 : 16;
        broadcast = code[3] >> 4 & 1;
    }
    code += evex ? 4 : 3;

    int opcode = *code++;
    if (map == 3 && opcode == 0x44 && !broadcast) it.operation = CLMUL;
    else if (evex && map == 2 && opcode == 0xb4 && w) it.operation = MADD_LOW;
    else if (evex && map == 2 && opcode == 0xb5 && w) it.operation = MADD_HIGH;
    else if (evex && map == 2 && opcode == 0x8d && !w && !broadcast) it.operation = PERMB;
    else die("an unknown opcode");
    int immediates = it.operation == CLMUL;

    int mod = *code >> 6, base = *code & 7;
    it.target |= r << 3 | (*code++ >> 3 & 7);
    if (mod == 3) {
        it.second = read_register(context, (evex && x) << 4 | b << 3 | base);
    } else {
        uint64_t address = 0;
        int has_sib = base == 4, size = broadcast ? 8 : it.width;
        if (has_sib) {
            int index = x << 3 | (*code >> 3 & 7);
            if (index != 4) address = general_register(context, index) << (*code >> 6);
            base = *code++ & 7;
        }
        int no_base = mod == 0 && base == 5;
        if (!no_base) address += general_register(context, b << 3 | base);
        if (mod == 1) address += (int8_t)*code++ * (evex ? size : 1);
        if (mod == 2 || no_base) {
            int32_t displacement;
            memcpy(&displacement, code, 4);
            address += displacement;
            code += 4;
        }
        if (no_base && !has_sib) address += (uint64_t)(code + immediates);
        for (int at = 0; at < it.width; at += size)
            memcpy(it.second.bytes + at, (const void *)address, size);
    }
    if (immediates) it.immediate = *code++;
    it.next = code;
    return it;
}

static vector execute(const struct instruction *it, const vector *old, const vector *first) {
    const uint64_t mask = (1ull << 52) - 1;
    const vector *second = &it->second;
    vector result = {0};
    switch (it->operation) {
    case CLMUL:
        for (int lane = 0; lane < it->width / 16; lane++)
            result.lanes[lane] = _mm_clmulepi64_si128(
                _mm_cvtsi64_si128(first->words[2 * lane + (it->immediate & 1)]),
                _mm_cvtsi64_si128(second->words[2 * lane + (it->immediate >> 4 & 1)]), 0);
        break;
    case PERMB:
        for (int at = 0; at < it->width; at++)
            result.bytes[at] = second->bytes[first->bytes[at] % it->width];
        break;
    default:
        for (int at = 0; at < it->width / 8; at++) {
            __uint128_t product = (__uint128_t)(first->words[at] & mask) * (second->words[at] & mask);
            uint64_t half = it->operation == MADD_HIGH ? product >> 52 : product & mask;
            result.words[at] = old->words[at] + half;
        }
    }
    if (broken && !strcmp(broken, MNEMONICS[it->operation])) result.words[0] ^= 1;
    return result;
}

static void on_illegal_instruction(int signal, siginfo_t *info, void *saved) {
    (void)signal, (void)info;
    ucontext_t *context = saved;
    struct instruction it = decode(context);
    vector old = read_register(context, it.target), first = read_register(context, it.first);
    vector result = execute(&it, &old, &first);
    for (int lane = 0; lane < 4; lane++)
        memcpy(saved_lane(context, it.target, lane), &result.lanes[lane], 16);
    context->uc_mcontext.gregs[REG_RIP] = (greg_t)it.next;
    executed[it.operation][it.width / 32]++;
}

static long allow_cpuid(int allowed) { return syscall(SYS_arch_prctl, ARCH_SET_CPUID, allowed); }

static void on_fault(int signal, siginfo_t *info, void *saved) {
    (void)signal, (void)info;
    greg_t *registers = ((ucontext_t *)saved)->uc_mcontext.gregs;
    if (memcmp((const void *)registers[REG_RIP], "\x0f\xa2", 2)) die("segmentation fault");
    unsigned leaf = registers[REG_RAX], subleaf = registers[REG_RCX], a, b, c, d;
    allow_cpuid(1);
    __cpuid_count(leaf, subleaf, a, b, c, d);
    allow_cpuid(0);
    if (leaf == 7 && subleaf == 0) {
        b |= bit_AVX512IFMA;
        c |= bit_AVX512VBMI | bit_VPCLMULQDQ;
    }
    registers[REG_RAX] = a, registers[REG_RBX] = b, registers[REG_RCX] = c, registers[REG_RDX] = d;
    registers[REG_RIP] += 2;
}

__attribute__((constructor)) static void install(void) {
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx512bw")) die("this needs a processor with AVX-512BW");
    for (int which = YMM_HIGH; which <= ZMM_UPPER_16; which++) {
        unsigned c, d;
        __cpuid_count(13, which, sizes[which], offsets[which], c, d);
    }
    offsets[SSE] = XMM_OFFSET, sizes[SSE] = 16 * 16;
    broken = getenv("ERS_TRAP_BREAK");
    struct sigaction action = {.sa_flags = SA_SIGINFO, .sa_sigaction = on_illegal_instruction};
    sigaction(SIGILL, &action, NULL);
    action.sa_sigaction = on_fault;
    sigaction(SIGSEGV, &action, NULL);
    if (allow_cpuid(0)) die("this needs CPUID faulting (cpuid_fault in /proc/cpuinfo)");
}

__attribute__((destructor)) static void report(void) {
    for (int operation = 0; operation < OPERATIONS; operation++)
        for (int width = 0; width < 3; width++)
            if (executed[operation][width])
                dprintf(STDERR_FILENO, "trap: emulated %s on %d bits %lu times\n",
                        MNEMONICS[operation], 128 << width, executed[operation][width]);
}
