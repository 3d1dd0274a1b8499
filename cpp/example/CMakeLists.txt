cmake_minimum_required(VERSION 3.20)
project(store_trial LANGUAGES CXX)

find_package(panelinfer 0.1 REQUIRED)

add_executable(store_trial store_trial.cpp)
target_link_libraries(store_trial PRIVATE panelinfer::panelinfer)
