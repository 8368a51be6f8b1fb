#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# A caller of each public header compiles cleanly, in old and new C and C++.

count=0 failed=0

# Its locals live across accesses, which -Wclobbered would report if one could jump.
program() {
	cat <<-END
		#include <$1>
		int body(struct stmk_tx *tx, void *arg);
		int body(struct stmk_tx *tx, void *arg)
		{
			int64_t sum = 0;
			int i;
			for (i = 0; i < 8; i++) {
				const void *p = stmk_read(tx, ((stmk_ref *)arg)[i], sizeof(sum));
				sum += p ? *(const int64_t *)p : 0;
			}
			return sum ? stmk_add(tx, STMK_NULL, 0, sum) : stmk_retry(tx);
		}
		int run(struct stmk_region *region, stmk_ref *refs, int times);
		int run(struct stmk_region *region, stmk_ref *refs, int times)
		{
			int err = 0;
			while (times-- && !err)
				err = stmk_run(region, STMK_AUTO | STMK_MAY_ROLLBACK, body, refs++);
			return err;
		}
	END
}

for header in ../libstmk/include/*.h; do
	for compiler in 'gcc -xc -std=c99' 'gcc -xc -std=c2x' 'g++ -xc++ -std=c++11' 'g++ -xc++ -std=c++20'; do
		count=$((count + 1))
		result=ok
		output=$(program "${header##*/}" | $compiler -O2 -Wall -Wextra -Wclobbered -Wpedantic \
			-Wshadow -Wconversion -Werror -I../libstmk/include -S -o /dev/null - 2>&1) ||
			result='not ok' failed=1
		echo "$result $count ${header##*/} ${compiler##*=}"
		[ -z "$output" ] || echo "$output" | sed 's/^/# /'
	done
done
echo "1..$count"
exit $failed
