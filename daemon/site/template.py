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
receiver_window_s = 0.25           # the receivers' meters give the RMS of the last 0.25 s
# pickup_v = 0.35
# release_v = 0.28
# zone_max_m = 120
# cable_ohm_km = 47                # both ends; feed_cable_ohm_km sets one

# Four jointless circuits, in pairs that share a generator, and then a station's points:
#
#   relay       feed        relay       feed        relay | relay    ,--- receiver 2
#     |--- 1P ---|---- 3P ----|--- 5P ---|---- 7P ----|   |--- 1SP --+---| feed
#   train -->                                           joint
#
# A forward train enters a circuit at its relay end. So this train crosses 3P and 7P in reverse.

[[circuit]]
name = "1P"                        # any text, Cyrillic too
carrier_hz = 480
length_m = 250                     # from the feed connection to the relay connection
feed_cable_km = 2.4
relay_cable_km = 2.6
generator_v = 5.2                  # as you measure it at the generator
feed_neighbour = "3P"              # the circuit beyond the feed end
twin_length_m = 280                # the other circuit on the same generator
twin_cable_km = 2.1                # that circuit's relay cable
# k_per = 0.47                     # selects the fixed method: current = U_BM * k_per

[[circuit]]
name = "3P"
carrier_hz = 480
length_m = 280
feed_cable_km = 2.4
relay_cable_km = 2.1
generator_v = 5.2
feed_neighbour = "1P"
relay_neighbour = "5P"
twin_length_m = 250
twin_cable_km = 2.6

[[circuit]]
name = "5P"
carrier_hz = 580
length_m = 340
feed_cable_km = 1.8
relay_cable_km = 2.1
generator_v = 5.5
feed_neighbour = "7P"
relay_neighbour = "3P"
twin_length_m = 300
twin_cable_km = 1.5
chokes = [[-300, 0.6]]             # metres from the feed end toward the relay end, Ω at 50 Hz

[[circuit]]
name = "7P"
carrier_hz = 580
length_m = 300
feed_cable_km = 1.8
relay_cable_km = 1.5
generator_v = 5.5
feed_neighbour = "5P"
relay_neighbour = "1SP"
twin_length_m = 340
twin_cable_km = 2.1
chokes = [[300, 0.6]]              # the same choke, as this circuit sees it

[[circuit]]
name = "1SP"
carrier_hz = 720
length_m = 160                     # along the main route, which alone is coded
feed_cable_km = 1.3
relay_cable_km = 1.5
generator_v = 3.1
relay_neighbour = "7P"
jointless = false                  # between insulated joints
chokes = [[0, 0.6], [160, 0.6]]
branches = [{ at_m = 90, length_m = 80, cable_km = 1.3 }]  # its receiver is u_receiver_2

[[device]]
name = "adc1"
url = "modbus-tcp://127.0.0.1:$modbus_port"
# url = "modbus-rtu:///dev/ttyUSB0?baud=115200&parity=N"
unit = 1
poll_hz = 50                       # code pulses need 14 Hz or more
timeout_s = 0.3

# Addresses start at 0. A reading is the raw value times scale. Only u_receiver is required.
# u_code and i_code are the volts and amperes that are sent, and u_bm is what arrives.
# Between jointless circuits, u_code is on the next circuit's u_bm, and needs no channel.
# A capacitor's channel must hold 100 V or more and resolve millivolts, which 16 bits cannot.
[device.channels]
"1P.u_receiver" = { table = "input", address = 0, type = "uint16", scale = 0.0001 }
"1P.u_generator" = { table = "input", address = 1, type = "uint16", scale = 0.001 }
"1P.u_bm" = { table = "input", address = 2, type = "float32" }
"1P.i_code" = { table = "input", address = 4, type = "float32" }
"1P.code_relay" = { table = "discrete", address = 0 }
"3P.u_receiver" = { table = "input", address = 6, type = "uint16", scale = 0.0001 }
"3P.u_generator" = { table = "input", address = 7, type = "uint16", scale = 0.001 }
"3P.u_bm_reverse" = { table = "input", address = 8, type = "float32" }
"3P.i_code_reverse" = { table = "input", address = 10, type = "float32" }
"3P.code_relay_reverse" = { table = "discrete", address = 1 }
"5P.u_receiver" = { table = "input", address = 12, type = "uint16", scale = 0.0001 }
"5P.u_generator" = { table = "input", address = 13, type = "uint16", scale = 0.001 }
"5P.u_bm" = { table = "input", address = 14, type = "float32" }
"5P.i_code" = { table = "input", address = 16, type = "float32" }
"5P.code_relay" = { table = "discrete", address = 2 }
"7P.u_receiver" = { table = "input", address = 18, type = "uint16", scale = 0.0001 }
"7P.u_generator" = { table = "input", address = 19, type = "uint16", scale = 0.001 }
"7P.u_bm_reverse" = { table = "input", address = 20, type = "float32" }
"7P.u_code_reverse" = { table = "input", address = 22, type = "float32" }
"7P.i_code_reverse" = { table = "input", address = 24, type = "float32" }
"7P.code_relay_reverse" = { table = "discrete", address = 3 }
"1SP.u_receiver" = { table = "input", address = 26, type = "uint16", scale = 0.0001 }
"1SP.u_receiver_2" = { table = "input", address = 27, type = "uint16", scale = 0.0001 }
"1SP.u_generator" = { table = "input", address = 28, type = "uint16", scale = 0.001 }
"1SP.u_code" = { table = "input", address = 29, type = "float32" }
"1SP.i_code" = { table = "input", address = 31, type = "float32" }
"1SP.code_relay" = { table = "discrete", address = 4 }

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
