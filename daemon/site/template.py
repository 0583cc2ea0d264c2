"""The commented site file that `init` writes."""

from string import Template

_SITE = Template("""\
# A Trackwatch site file. As it stands, it describes a simulated post:
#
#   trackwatch check site.toml       validates this file
#   trackwatch simulate site.toml    plays the measuring module, with trains
#   trackwatch run site.toml         monitors it, from a second terminal
#
# Units are in the names of the keys, and voltages are RMS. Decimals take a point.
# Paths are relative to this file. docs/site-file.md lists every key.

[post]
name = "Example"
timezone = "Europe/Kyiv"
traction = "dc"                    # dc, ac or diesel: sets the ALS norm and frequency
data_dir = "data"                  # where results are kept
language = "en"                    # en, uk or ru
# circuits_file = "circuits.xlsx"  # more circuits: CSV or XLSX, a circuit a row

# What all circuits share. A circuit may set any of these for itself.
# Confirm the receiver's thresholds and the norms against your railway's rules.
[defaults]
# pickup_v = 0.35
# release_v = 0.28
# zone_max_m = 120
# cable_ohm_km = 47                # both ends; feed_cable_ohm_km sets one

[[circuit]]
name = "1P"                        # any text, Cyrillic too
carrier_hz = 480
length_m = 500                     # from the feed connection to the relay connection
feed_cable_km = 2.4
relay_cable_km = 2.0
generator_v = 8.1                  # as regulated: 0.44 V at the receiver on wet ballast
# jointless = false                # between insulated joints
# feed_neighbour = "3P"            # the circuit beyond the feed end
# k_per = 0.47                     # selects the fixed method: current = U_BM * k_per

[[circuit]]
name = "3P"
carrier_hz = 580
length_m = 400
feed_cable_km = 2.0
relay_cable_km = 1.6
generator_v = 5.95

[[device]]
name = "adc1"
url = "modbus-tcp://127.0.0.1:$modbus_port"
# url = "modbus-rtu:///dev/ttyUSB0?baud=115200&parity=N"
unit = 1
poll_hz = 50                       # code pulses need 20 Hz or more
timeout_s = 0.3

# Addresses start at 0. A reading is the raw value times scale.
# u_receiver is required; the ALS current needs u_bm and code_relay too.
# u_bm must hold the 66 V that its end sends, and resolve millivolts: 16 bits cannot.
[device.channels]
"1P.u_receiver" = { table = "input", address = 0, type = "uint16", scale = 0.0001 }
"1P.u_generator" = { table = "input", address = 1, type = "uint16", scale = 0.001 }
"1P.u_bm" = { table = "input", address = 2, type = "float32", order = "ABCD" }
"1P.code_relay" = { table = "discrete", address = 0 }
"3P.u_receiver" = { table = "input", address = 4, type = "uint16", scale = 0.0001 }
"3P.u_generator" = { table = "input", address = 5, type = "uint16", scale = 0.001 }
"3P.u_bm" = { table = "input", address = 6, type = "float32", order = "ABCD" }
"3P.code_relay" = { table = "discrete", address = 1 }

[web]
listen = "127.0.0.1:$web_port"

# [influxdb]
# url = "http://127.0.0.1:8086"
# bucket = "trackwatch"            # the database, on InfluxDB 1.x and 3
# org = "railway"                  # InfluxDB 2 only
# token_env = "INFLUX_TOKEN"       # the variable that holds the token; or token_file

# [[notify]]
# url = "json://127.0.0.1:9000/hook"  # any Apprise URL
""")


def site_text(*, modbus_port: int = 5020, web_port: int = 8080) -> str:
    return _SITE.substitute(modbus_port=modbus_port, web_port=web_port)
