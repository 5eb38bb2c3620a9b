/* RS(255,223) from libfec as a filter: `rs255 encode` or `rs255 decode`. Pads the last word. */
#include <fec.h>
#include <stdio.h>
#include <string.h>

int main(int count, char **arguments) {
    int encoding = count > 1 && strcmp(arguments[1], "encode") == 0;
    unsigned char word[255] = {0};
    while (fread(word, 1, encoding ? 223 : 255, stdin) > 0) {
        if (encoding)
            encode_rs_8(word, word + 223, 0);
        else
            decode_rs_8(word, NULL, 0, 0);
        fwrite(word, 1, encoding ? 255 : 223, stdout);
    }
    return ferror(stdin) || ferror(stdout);
}
