/* Calls a kernel on arrays from standard input, and writes them out again.
   Its arguments are the blocks, the repeats, and each array's size in bytes. */

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

void kernel(int64_t blocks, int64_t repeats, void **pointers);

int main(int argc, char **argv) {
    int count = argc - 3;
    char **sizes = argv + 3;
    void *arrays[count];
    for (int i = 0; i < count; i++) {
        size_t size = atol(sizes[i]);
        arrays[i] = aligned_alloc(128, size / 128 * 128 + 128);
        if (fread(arrays[i], 1, size, stdin) != size) return 1;
    }
    kernel(atol(argv[1]), atol(argv[2]), arrays);
    for (int i = 0; i < count; i++) fwrite(arrays[i], 1, atol(sizes[i]), stdout);
    return 0;
}
