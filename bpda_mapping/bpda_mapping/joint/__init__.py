"""The landmark layer that estimates the pose and the objects together."""
