// Just enough of an Arduino and an MPU-6050 to run the sketch on a computer.
// The chip lies still at (0.5, -1, 16) g and (100, 0, -1998) deg/s, and loses power once.

#include <cstdint>
#include <cstdio>
#include <cstring>

#define F(text) text

unsigned long clockUs = 0;
unsigned long micros() { return clockUs; }

struct {
  void begin(long) {}
  void print(char letter) { putchar(letter); }
  void print(long number) { printf("%ld", number); }
  void print(unsigned long number) { printf("%lu", number); }
  void print(double number, int digits) { printf("%.*f", digits, number); }
  void println(const char *text) { printf("%s\r\n", text); }
} Serial;

struct {
  uint8_t registers[128] = {};
  int at = -1;
  unsigned long sampled = 0;

  void begin() { losePower(); }
  void losePower() {
    memset(registers, 0, sizeof registers);
    registers[0x6B] = 0x40;
  }
  void setClock(long) {}
  void beginTransmission(uint8_t) { at = -1; }
  void write(uint8_t byte) { at < 0 ? at = byte : registers[at] = byte; }
  int endTransmission(bool = true) { return 0; }
  int requestFrom(uint8_t, uint8_t count) { return count; }
  uint8_t read() {
    if (at == 0x3A) {
      unsigned long due = clockUs / (1000 * (1 + registers[0x19])), before = sampled;
      sampled = due;
      return due != before && registers[0x38] & 1 && !(registers[0x6B] & 0x40);
    }
    int g = 16384 >> (registers[0x1C] >> 3);
    double degS = 131.2 / (1 << (registers[0x1B] >> 3));
    int16_t words[] = {int16_t(g / 2), int16_t(-g), 32767, 0, int16_t(100 * degS + 0.5), 0, -32768};
    int offset = at++ - 0x3B;
    return words[offset / 2] >> (offset % 2 ? 0 : 8);
  }
} Wire;

void setup();
void loop();

int main() {
  for (setup(); clockUs < 8000000; clockUs += 100) {
    if (clockUs == 4000000) Wire.losePower();
    loop();
  }
}
