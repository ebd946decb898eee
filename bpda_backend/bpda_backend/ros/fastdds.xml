<?xml version="1.0" encoding="UTF-8"?>
<!-- What goes through shared memory to a killed process is never freed. A few seconds of keyframes fill mapping's
     segment, and from then on its larger messages reach nobody on the host. Over UDP a dead back end harms nothing. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor><transport_id>udp</transport_id><type>UDPv4</type></transport_descriptor>
  </transport_descriptors>
  <participant profile_name="backend" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>udp</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
  <!-- The quick heartbeat repairs a long correction that lost a packet; the default waits three seconds. -->
  <publisher profile_name="writers" is_default_profile="true">
    <times><heartbeatPeriod><sec>0</sec><nanosec>200000000</nanosec></heartbeatPeriod></times>
  </publisher>
</profiles>
