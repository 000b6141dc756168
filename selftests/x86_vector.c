// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* x87 and vector instructions, natively and in transactions; see lib/differential.h. */
#include "lib/differential.h"
#include "lib/test.h"

#define HAS(feature) __builtin_cpu_supports(feature)
#define AVX2 HAS("avx2")
#define AVX512 (HAS("avx512bw") && HAS("avx512vl"))

#define UP_TO_15 "0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15"
#define UP_TO_31 UP_TO_15 ", 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31"

CODE_TEST(x87_operands, true, 0,
	  "fildl (%rdi); fildll 60(%rdi); faddp; fimuls 128(%rdi); fld %st(0); fstpt 187(%rdi);"
	  "fldt 187(%rdi); fstpl 256(%rdi); fsts -2(%rsi); fistpll 320(%rdi); fnstcw 384(%rdi);"
	  "fldcw 384(%rdi)")

CODE_TEST(x87_stack_survives_misses, true, 0,
	  ".irp n, 0, 1, 2, 3, 4, 5, 6, 7; fildl 64 * \\n(%rdi); .endr\n"
	  ".irp n, 0, 1, 2, 3, 4, 5, 6, 7; fstpt 64 * \\n(%rsi); .endr")

CODE_TEST(
	mxcsr_survives_misses, true, 0,
	"stmxcsr (%rdi); mov (%rdi), %ebx; or $0x6000, %ebx; mov %ebx, 64(%rdi); ldmxcsr 64(%rdi);"
	"cvtsi2ssq 128(%rdi), %xmm0; movss %xmm0, 192(%rdi); ldmxcsr (%rdi); movl $0, (%rdi);"
	"movl $0, 64(%rdi); xor %ebx, %ebx; cmp %rbx, %rcx")

CODE_TEST(sse_operands, HAS("sse4.1"), 0,
	  "paddq (%rdi), %xmm0; movaps %xmm1, 64(%rdi); movhps %xmm2, 124(%rdi);"
	  "movlps 192(%rdi), %xmm3; pextrb $3, %xmm4, 256(%rdi); pinsrw $2, 319(%rdi), %xmm5;"
	  "movntdq %xmm6, 384(%rdi); movnti %rbx, 448(%rdi); pmovzxbq 4094(%rsi), %xmm15; sfence")

CODE_TEST(maskmovdqu_stores_through_rdi, true, MAY_BE_IRREVOCABLE,
	  "add $56, %rdi; maskmovdqu %xmm1, %xmm0; sfence")

CODE_TEST(bmi_operands, HAS("bmi2"), 0,
	  "mulx (%rdi), %rbx, %rcx; shlx %r8, 64(%rdi), %r9; pdep 128(%rdi), %r10, %r11;"
	  "rorx $7, side_global(%rip), %r12")

CODE_TEST(ymm_registers_survive_misses, AVX2, 0,
	  ".irp n, " UP_TO_15 "; vmovdqu 72 * \\n(%rdi), %ymm\\n; .endr\n"
	  ".irp n, " UP_TO_15 "; vmovdqu %ymm\\n, 72 * \\n - 20(%rsi); .endr\n"
	  "vzeroupper")

CODE_TEST(vmaskmov_loads_and_stores, AVX2, 0,
	  "vmovdqu (%rdi), %ymm1; vmaskmovps 112(%rdi), %ymm1, %ymm2;"
	  "vmaskmovps %ymm2, %ymm1, -12(%rsi); vpmaskmovq 256(%rdi), %ymm1, %ymm3;"
	  "vpmaskmovq %ymm3, %ymm1, 304(%rdi); vpmaskmovd %xmm4, %xmm5, 380(%rdi); vzeroupper")

CODE_TEST(
	vmaskmov_store_beside_an_unmapped_page, AVX2, 0,
	"vmovdqu (%rdi), %ymm2; vpcmpeqd %xmm1, %xmm1, %xmm1; vmaskmovps %ymm2, %ymm1, 4080(%rsi);"
	"vperm2i128 $1, %ymm1, %ymm1, %ymm1; vpmaskmovd %ymm2, %ymm1, -16(%rdi); vzeroupper")

/* QEMU loads the whole operand, and faults. */
CODE_TEST(vmaskmov_load_beside_an_unmapped_page, AVX2 && !cpu_is_emulated(), 0,
	  "vpcmpeqd %xmm1, %xmm1, %xmm1; vmaskmovps 4080(%rsi), %ymm1, %ymm2;"
	  "vperm2i128 $1, %ymm1, %ymm1, %ymm1; vpmaskmovd -16(%rdi), %ymm1, %ymm3;"
	  "vmovdqu %ymm3, 64(%rdi); vzeroupper")

CODE_TEST(zmm_and_mask_registers_survive_misses, AVX512, 0,
	  ".irp n, 0, 1, 2, 3, 4, 5, 6, 7; kmovq 3000 + 64 * \\n(%rdi), %k\\n; .endr\n"
	  ".irp n, " UP_TO_31 "; vmovdqu64 72 * \\n(%rdi), %zmm\\n; .endr\n"
	  ".irp n, " UP_TO_31 "; vmovdqu64 %zmm\\n, 72 * \\n - 20(%rsi); .endr\n"
	  ".irp n, 0, 1, 2, 3, 4, 5, 6, 7; kmovq %k\\n, 3000 + 64 * \\n(%rsi); .endr\n"
	  "vzeroupper")

/* EVEX scales an 8-bit displacement by the operand's size. */
CODE_TEST(avx512_displacements_and_broadcasts, AVX512, 0,
	  "vmovdqa64 128(%rdi), %zmm16; vpaddd 4092(%rsi){1to16}, %zmm16, %zmm17;"
	  "vpaddq 24(%rdi){1to8}, %zmm17, %zmm17; vmovdqa64 %zmm17, -64(%rsi);"
	  "vpternlogd $0x96, side_global(%rip), %zmm16, %zmm17; vmovdqu64 %ymm17, 96(%rsi)")

CODE_TEST(avx512_masked_loads_and_stores, AVX512, 0,
	  "kmovq %rbx, %k1; vmovdqu8 30(%rdi), %zmm16{%k1}{z}; vmovdqu8 %zmm16, -30(%rsi){%k1};"
	  "vmovdqu16 %zmm16, 200(%rdi){%k1}; vmovdqu32 %ymm16, 310(%rdi){%k1};"
	  "vmovdqu64 %zmm16, 400(%rdi){%k1}; vpcmpeqb 500(%rdi), %zmm16, %k2{%k1}; kmovq %k2, %rcx;"
	  "vmovss %xmm16, 600(%rdi){%k1}")

CODE_TEST(avx512_narrowing_and_compressing_stores, AVX512, MAY_BE_IRREVOCABLE,
	  "kmovq %rbx, %k1; vmovdqu64 (%rdi), %zmm16; vpmovdb %zmm16, 120(%rdi){%k1};"
	  "vpcompressd %zmm16, 250(%rdi){%k1}; vpexpandd 380(%rdi), %zmm17{%k1}{z};"
	  "vmovdqu64 %zmm17, (%rsi)")

CODE_TEST(avx512_masked_beside_an_unmapped_page, AVX512, 0,
	  "mov $0x1f, %ebx; kmovq %rbx, %k1; vmovdqu8 4091(%rsi), %zmm16{%k1}{z};"
	  "vpaddb %zmm16, %zmm16, %zmm16; vmovdqu8 %zmm16, 4091(%rsi){%k1};"
	  "kshiftlq $59, %k1, %k2; vmovdqu8 -59(%rdi), %zmm17{%k2}{z};"
	  "vpaddb %zmm17, %zmm17, %zmm17; vmovdqu8 %zmm17, -59(%rdi){%k2}")

CODE_TEST(avx512_empty_mask_touches_nothing, AVX512, 0,
	  "kxorq %k1, %k1, %k1; vmovdqu8 4096(%rsi), %zmm16{%k1}{z};"
	  "vmovdqu8 %zmm16, 4096(%rsi){%k1}; vmovdqu64 %zmm16, (%rdi)")

CODE_TEST(avx2_gather, AVX2, MAY_BE_IRREVOCABLE,
	  "vmovdqu (%rdi), %ymm1; vpsrld $21, %ymm1, %ymm1; vpcmpeqd %ymm2, %ymm2, %ymm2;"
	  "vpgatherdd %ymm2, (%rdi, %ymm1, 4), %ymm3; vmovdqu %ymm3, (%rsi); vzeroupper")

CODE_TEST(avx512_gather_and_scatter, AVX512, MAY_BE_IRREVOCABLE,
	  "vpsrld $22, (%rdi), %zmm16; kxnorw %k1, %k1, %k1;"
	  "vpgatherdd (%rdi, %zmm16, 4), %zmm17{%k1}; kmovw %ebx, %k1;"
	  "vpscatterdd %zmm17, (%rsi, %zmm16, 4){%k1}")

TEST_HARNESS_MAIN
