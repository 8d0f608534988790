// Prints an MPU-6050's readings at 200 Hz for `streamcast run --serial PORT`.
// Compiled and tested against a simulated chip. It has not been run on hardware.

#include <Wire.h>

const uint8_t MPU_ADDRESS = 0x68;  // 0x69 with AD0 high

const uint8_t SMPLRT_DIV = 0x19;
const uint8_t CONFIG = 0x1A;
const uint8_t GYRO_CONFIG = 0x1B;
const uint8_t ACCEL_CONFIG = 0x1C;
const uint8_t INT_ENABLE = 0x38;
const uint8_t INT_STATUS = 0x3A;
const uint8_t ACCEL_XOUT_H = 0x3B;
const uint8_t PWR_MGMT_1 = 0x6B;
const uint8_t DATA_READY = 0x01;

const long COUNTS_PER_G = 2048;
const float COUNTS_PER_DEG_S = 16.4;
const unsigned long SILENCE_US = 1000000;
const unsigned int LINES_PER_HEADER = 1000;

unsigned long lastSampleUs = 0;
unsigned int linesSinceHeader = 0;

bool writeRegister(uint8_t reg, uint8_t value) {
  Wire.beginTransmission(MPU_ADDRESS);
  Wire.write(reg);
  Wire.write(value);
  return Wire.endTransmission() == 0;
}

bool readRegisters(uint8_t first, uint8_t *bytes, uint8_t count) {
  Wire.beginTransmission(MPU_ADDRESS);
  Wire.write(first);
  if (Wire.endTransmission(false) != 0 || Wire.requestFrom(MPU_ADDRESS, count) != count) {
    return false;
  }
  for (uint8_t i = 0; i < count; i++) {
    bytes[i] = Wire.read();
  }
  return true;
}

void startSensor() {
  bool found = writeRegister(PWR_MGMT_1, 0x01)       // awake, on the gyroscope's clock
               && writeRegister(CONFIG, 0x02)        // 1 kHz inside, low-pass near 95 Hz
               && writeRegister(SMPLRT_DIV, 4)       // 1 kHz / (1 + 4)
               && writeRegister(GYRO_CONFIG, 0x18)   // ±2000 deg/s
               && writeRegister(ACCEL_CONFIG, 0x18)  // ±16 g, since a heel strike passes 8
               && writeRegister(INT_ENABLE, DATA_READY);
  if (!found) {
    Serial.println(F("no MPU-6050 answers, check the wiring"));
  }
  lastSampleUs = micros();
}

int16_t wordAt(const uint8_t *bytes, uint8_t index) {
  return (int16_t)((uint16_t)bytes[2 * index] << 8 | bytes[2 * index + 1]);
}

// At most 56 bytes, so that 200 lines a second fit 115200 baud.
void printSample(unsigned long timeUs, const uint8_t *bytes) {
  Serial.print(timeUs);
  for (uint8_t axis = 0; axis < 3; axis++) {
    Serial.print(',');
    Serial.print(wordAt(bytes, axis) * 1000L / COUNTS_PER_G);
  }
  for (uint8_t axis = 4; axis < 7; axis++) {  // word 3 is the temperature
    Serial.print(',');
    Serial.print(wordAt(bytes, axis) / COUNTS_PER_DEG_S, 1);
  }
  Serial.print('\n');
}

void setup() {
  Serial.begin(115200);
  Wire.begin();
  Wire.setClock(400000);
#ifdef WIRE_HAS_TIMEOUT
  Wire.setWireTimeout(3000, true);  // or a loose wire hangs the board
#endif
  startSensor();
}

void loop() {
  uint8_t status;
  uint8_t bytes[14];
  unsigned long nowUs = micros();
  if (readRegisters(INT_STATUS, &status, 1) && (status & DATA_READY) &&
      readRegisters(ACCEL_XOUT_H, bytes, sizeof bytes)) {
    if (linesSinceHeader == 0) {  // repeated for a reader that joins late
      Serial.println(F("t (us),ax (mg),ay (mg),az (mg),gx (deg/s),gy (deg/s),gz (deg/s)"));
    }
    linesSinceHeader = (linesSinceHeader + 1) % LINES_PER_HEADER;
    printSample(nowUs, bytes);
    lastSampleUs = nowUs;
  } else if (nowUs - lastSampleUs > SILENCE_US) {
    startSensor();  // the chip sleeps after losing power
  }
}
