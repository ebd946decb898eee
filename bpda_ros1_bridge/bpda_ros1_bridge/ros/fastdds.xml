<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS sends through 512 KiB of shared memory, less than one colour image, and repairs each overflow slowly. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor><transport_id>udp</transport_id><type>UDPv4</type></transport_descriptor>
    <transport_descriptor><transport_id>shm</transport_id><type>SHM</type><segment_size>16777216</segment_size></transport_descriptor>
  </transport_descriptors>
  <participant profile_name="bridge" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>udp</transport_id><transport_id>shm</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
